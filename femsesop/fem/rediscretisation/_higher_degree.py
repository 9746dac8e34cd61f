"""The same mesh, with polynomials of one degree more."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.fem import Function, FunctionSpace

from femsesop.core._errors import InputError
from femsesop.fem.discrete._inputs import is_field


@dataclass(frozen=True, eq=False)
class HigherDegree:
    """A ``Discretisation`` in which every Function keeps its values exactly.

    The exception are values at quadrature points. They become polynomials in each cell, because
    their rule is too coarse for the new degree.
    """

    state: Function

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self.state.function_space.mesh

    def element(self, space: FunctionSpace) -> Any:
        old = space.ufl_element()
        if old.is_quadrature:
            shape = old.reference_value_shape or None
            return basix.ufl.element("DG", old.cell_type, _fitting_degree(old), shape=shape)
        is_state = space == self.state.function_space
        return _raised(old) if is_state or not (old.is_real or old.discontinuous) else old

    def metadata(self, old: Mapping[str, Any]) -> Mapping[str, Any]:
        if "quadrature_degree" not in old:
            return old
        return {**old, "quadrature_degree": old["quadrature_degree"] + 2}

    def entities(self, dim: int, old: np.ndarray) -> np.ndarray:
        return old

    def fill(self, new: Function, old: Function) -> None:
        element = old.ufl_element()
        if not is_field(old):
            new.x.array[:] = old.x.array
        elif element.is_mixed:
            for k in range(element.num_sub_elements):
                alone, (entries,) = new.function_space.sub(k).collapse()
                self.fill(part := Function(alone), old.sub(k).collapse())
                new.x.array[entries] = part.x.array
        elif element.is_quadrature:
            _fit_cells(new, old)
        else:
            new.interpolate(old)


def _raised(element: Any) -> Any:
    if element.is_real:
        return element
    if element.is_mixed:
        return basix.ufl.mixed_element([_raised(each) for each in element.sub_elements])
    if element.sub_elements:
        scalar, shape = _raised(element.sub_elements[0]), element.reference_value_shape
        return basix.ufl.blocked_element(scalar, shape, element.is_symmetric or None)
    if element.element_family in (None, basix.ElementFamily.custom):
        raise InputError(f"the element {element} has no higher degree")
    family, degree = element.element_family, element.degree + 1
    return basix.ufl.element(family, element.cell_type, degree, discontinuous=element.discontinuous)


def _fitting_degree(quadrature: Any) -> int:
    """The highest degree, up to 2, of the polynomials that a rule's points determine."""
    points = quadrature.custom_quadrature()[0]
    for degree in (2, 1):
        table = basix.ufl.element("DG", quadrature.cell_type, degree).tabulate(0, points)[0]
        if np.linalg.matrix_rank(table, 1e-9) == table.shape[1]:
            return degree
    return 0


def _fit_cells(new: Function, old: Function) -> None:
    """The least-squares fit in each cell, kept within the old range so that a jump stays valid."""
    space, width = new.function_space, new.function_space.dofmap.bs
    points, comm = old.ufl_element().custom_quadrature()[0], space.mesh.comm
    table = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    values = old.x.array.reshape(-1, width)
    fitted = np.linalg.pinv(table) @ values[old.function_space.dofmap.list]
    low, high = min(comm.allgather(values.min())), max(comm.allgather(values.max()))
    new.x.array.reshape(-1, width)[space.dofmap.list] = np.clip(fitted, low, high)
