"""Point sources as terms of the residual."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._conditions import PointSource
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._nodes import check_nodal, collapse
from femsesop.fem.discrete._points import Probe, format_point
from femsesop.fem.discrete._terms import DenseJacobian, JacobianBlock, Term

_ORIGIN = np.zeros(3)


def source_terms(
    space: dolfinx.fem.FunctionSpace,
    sources: Mapping[int, PointSource],
    active: dolfinx.fem.Constant,
) -> list[Term]:
    """The terms of numbered sources. Source k acts ``active[k]`` times."""
    fixed: dict[tuple[int, ...], dict[int, PointSource]] = {}
    moving: list[Term] = []
    for k, source in sources.items():
        if inputs_of(source.at):
            moving.append(_MovingLoad(space, {k: source}, active))
        else:
            fixed.setdefault(tuple((source.part or space).component()), {})[k] = source
    return [*(_FixedLoads(space, each, active) for each in fixed.values()), *moving]


class _PointLoads:
    """What the terms ``-Σ rate v(at)`` share, for numbered sources on one part of the space."""

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        sources: dict[int, PointSource],
        active: dolfinx.fem.Constant,
    ) -> None:
        self._space, self._numbers, self._active = space, list(sources), active
        self._sources = list(sources.values())
        self._part, self._entries = collapse(self._sources[0].part or space)
        check_nodal(self._part, "a state with a point source", "Choose a `part`")
        self._shape, self._dimension = tuple(self._part.value_shape), space.mesh.geometry.dim
        for source in self._sources:
            if source.rate.ufl_shape != self._shape:
                shapes = f"{self._shape}, not {source.rate.ufl_shape}"
                raise InputError(f"a point source's rate must have the shape {shapes}")
            if len(source.at) not in (self._dimension, 3):
                at = source.at if inputs_of(source.at) else source.at.tolist()
                raise InputError(f"the source at {at} needs {self._dimension} coordinates")
        self._rates = [Arithmetic(each.rate) for each in self._sources]

    def _locate(self, probe: Probe, points: Array) -> list[sparse.csr_array]:
        def complain(index: int) -> str:
            place = format_point(self._space.mesh, points[index])
            return f"the source at {place} lies outside the mesh"

        return probe.at(points, complain)

    def _in_space(self, at: Array) -> Array:
        return np.pad(at[: self._dimension], (0, 3 - self._dimension))

    def _load(self, basis: sparse.csr_array, rates: Sequence[Arithmetic], points: Array) -> Array:
        values = np.zeros((len(rates), *self._shape))
        times = self._active.value[self._numbers]
        for k in np.flatnonzero(times).tolist():
            values[k] = times[k] * rates[k].at(points[k])
        result = np.zeros(owned_size(self._space))
        result[self._entries] = -(basis.T @ values.reshape(len(rates), -1)).ravel()
        return result


class _FixedLoads(_PointLoads):
    """Sources whose positions are plain numbers."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._points = np.array([self._in_space(each.at) for each in self._sources])
        self._basis = self._locate(Probe(self._part), self._points)[0]

    def value(self) -> Array:
        return self._load(self._basis, self._rates, self._points)

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if item not in inputs_of([each.rate for each in self._sources]):
            return None
        direction, rates = None, []
        for source in self._sources:
            derivative, direction = differentiate(source.rate, item, direction)
            rates.append(Arithmetic(derivative))
        comm = self._space.mesh.comm
        return DenseJacobian(comm, direction, lambda: self._load(self._basis, rates, self._points))


class _MovingLoad(_PointLoads):
    """One source whose position holds Constants. It is located again whenever it has moved."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        (self._source,) = self._sources
        self._probe, self._position = Probe(self._part), Arithmetic(self._source.at)
        self._points = np.full((1, 3), np.nan)

    def value(self) -> Array:
        if not self._acts:
            return np.zeros(owned_size(self._space))
        return self._load(self._bases()[0], self._rates, self._points)

    def jacobian(self, item: Input) -> JacobianBlock | None:
        at, rate = self._source.at, self._source.rate
        if item not in inputs_of(at, rate):
            return None
        if item in inputs_of(at) and self._part.ufl_element().discontinuous:
            raise InputError(
                "a source's position cannot be an unknown if the state's elements are discontinuous"
            )
        # A rate may hold x, which stands for the position.
        x = ufl.SpatialCoordinate(self._space.mesh)
        rate = ufl.replace(rate, {x: ufl.as_vector([at[k] for k in range(len(x))])})
        derivative, direction = differentiate(rate, item)
        by_rate, motion = Arithmetic(derivative), Arithmetic(differentiate(at, item, direction)[0])

        def along() -> Array:
            if not self._acts:
                return np.zeros(owned_size(self._space))
            basis, *gradient = self._bases()
            shift = sum(h * each for h, each in zip(motion.at(_ORIGIN), gradient, strict=False))
            moved = self._load(shift, self._rates, self._points)
            return moved + self._load(basis, [by_rate], self._points)

        return DenseJacobian(self._space.mesh.comm, direction, along)

    @property
    def _acts(self) -> bool:
        return bool(self._active.value[self._numbers].any())

    def _bases(self) -> list[sparse.csr_array]:
        """The basis functions and their gradients where the source is now."""
        points = self._in_space(self._position.at(_ORIGIN))[None]
        if not np.array_equal(points, self._points):
            try:
                self._located, self._points = self._locate(self._probe, points), points
            except InputError as error:
                raise EvaluationError(str(error)) from None
        return self._located
