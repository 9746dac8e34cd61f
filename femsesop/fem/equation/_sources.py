"""Point sources as terms of the residual."""

from collections.abc import Sequence

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._nodes import check_nodal, collapse
from femsesop.fem.discrete._points import evaluation_matrix, format_point
from femsesop.fem.discrete._terms import Columns, Slope, Term, differentiate
from femsesop.fem.statement._conditions import PointSource


def source_terms(
    space: dolfinx.fem.FunctionSpace, sources: Sequence[PointSource], active: dolfinx.fem.Constant
) -> list[Term]:
    """A term for each part of the space that has sources. Source k acts ``active[k]`` times."""
    parts: dict[tuple[int, ...], dict[int, PointSource]] = {}
    for k, source in enumerate(sources):
        parts.setdefault(tuple((source.part or space).component()), {})[k] = source
    return [_PointLoads(space, each, active) for each in parts.values()]


class _PointLoads:
    """``-Σ rate v(at)`` over numbered sources on one part of the space."""

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        sources: dict[int, PointSource],
        active: dolfinx.fem.Constant,
    ) -> None:
        self._space, self._numbers, self._active = space, list(sources), active
        mesh, listed = space.mesh, list(sources.values())
        part, self._entries = collapse(listed[0].part or space)
        check_nodal(part, "a state with a point source (choose a `part` of a mixed one)")
        self._rates, self._shape = [each.rate for each in listed], tuple(part.value_shape)
        self._points = np.array([_place(each, mesh.geometry.dim) for each in listed])
        for rate in self._rates:
            if rate.ufl_shape != self._shape:
                shapes = f"{self._shape}, not {rate.ufl_shape}"
                raise InputError(f"a point source's rate must have the shape {shapes}")

        def complain(index: int) -> str:
            return f"the source at {format_point(mesh, self._points[index])} lies outside the mesh"

        self._values = [Arithmetic(rate) for rate in self._rates]
        self._mine = slice(None if mesh.comm.rank == 0 else 0)
        self._matrix = evaluation_matrix(part, self._points[self._mine], complain)

    def value(self) -> Array:
        return self._load(self._values)

    def slope(self, item: Input) -> Slope | None:
        if item not in inputs_of(*self._rates):
            return None
        direction, rates = None, []
        for rate in self._rates:
            derivative, direction = differentiate(rate, item, direction)
            rates.append(Arithmetic(derivative))
        return Columns(self._space.mesh.comm, direction, lambda: self._load(rates))

    def _load(self, rates: Sequence[Arithmetic]) -> Array:
        values = np.zeros((len(rates), *self._shape))
        times = self._active.value[self._numbers]
        for k in np.flatnonzero(times).tolist():
            values[k] = times[k] * rates[k].at(self._points[k])
        result = np.zeros(owned_size(self._space))
        result[self._entries] = -self._matrix.apply_transpose(values[self._mine].ravel())
        return result


def _place(source: PointSource, dimension: int) -> Array:
    at = np.asarray(source.at)
    if at.size not in (dimension, 3):
        raise InputError(f"the source at {at.tolist()} needs {dimension} coordinates")
    return np.pad(at[:dimension], (0, 3 - dimension))
