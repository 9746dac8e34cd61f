"""The whole flux through a Dirichlet boundary, or its reaction force, as one reading."""

from dataclasses import KW_ONLY, dataclass

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._measurement import Observation
from femsesop.fem.discrete._assembly import (
    FormMatrix,
    Matrix,
    compile_form,
    new_function,
    owned_size,
)
from femsesop.fem.discrete._nodes import basis_integrals, check_measure, check_nodal, collapse
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import Observable
from femsesop.fem.observations._operator import ObservationOperator, bind

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TotalFlux(Observation):
    """The integral of ``Flux``: the inflow ``∫ a ∂u/∂n``, or the reaction force of a support.

    It is read off the residual, so it balances the sources exactly. There is one reading for each
    component. On other boundaries the condition gives the flux, and ``Integral`` observes it.

    Attributes:
        on: A Dirichlet boundary, such as ``ds(2)``. The default is all of them.
        part: The subspace concerned, such as ``W.sub(0)``. The default is the whole state.
    """

    on: ufl.Measure | None = None
    _: KW_ONLY
    part: dolfinx.fem.FunctionSpace | None = None

    def __post_init__(self) -> None:
        check_measure(self.on, sums=True)


@bind.register
def _(flux: TotalFlux, equation: Equation) -> ObservationOperator:
    whole = equation.state.function_space
    space, entries = collapse(flux.part or whole)
    check_nodal(space, "a state whose flux is observed", "Choose a `part`")
    held = equation.boundary.constrained[entries]
    if not anywhere(equation.comm, held):
        raise InputError("a total flux needs a Dirichlet condition; elsewhere observe an Integral")
    weights = 1.0 * held if flux.on is None else _shares(space, held, flux.on)
    selection = sparse.eye_array(owned_size(whole), format="csr")[entries]
    return ObservationOperator.summed(Observable(space, equation.terms, selection), weights)


def _shares(space: dolfinx.fem.FunctionSpace, held: np.ndarray, on: ufl.Measure) -> Array:
    """How much of each entry's reaction passes through ``on``.

    An entry on the rim may also collect the flux of a Dirichlet boundary beyond it. Its part is
    then estimated from the flux density at its neighbours inside.
    """
    comm = space.mesh.comm
    neighbours, everywhere = (_held_mass(space, held, each) for each in (on, ufl.ds(space.mesh)))
    mass = neighbours.apply(np.ones(held.size))
    area = comm.allreduce(basis_integrals(space, on).sum()) / space.dofmap.index_map_bs
    components = comm.allreduce(mass.reshape(-1, space.dofmap.index_map_bs).sum(axis=0))
    if not components.max() > (1 - _ROUNDING) * area:
        raise InputError(
            "a total flux needs a Dirichlet condition all over its boundary; elsewhere the "
            "condition gives the flux, so observe its Integral"
        )
    # Beyond degree 1, a basis function may touch the boundary and still have no integral there.
    size, whole = (each.petsc.getDiagonal().array.copy() for each in (neighbours, everywhere))
    touches = held & (size > _ROUNDING**2 * max(comm.allgather(size.max(initial=0.0))))
    rim = touches & (np.abs(whole - size) > _ROUNDING * size)
    inside = touches & ~rim
    around = neighbours.apply(inside * mass)
    estimated = rim & (np.abs(around) > _ROUNDING * size**2) & (np.abs(mass) > _ROUNDING * size)
    extra = neighbours.apply(np.divide(mass, around, out=np.zeros_like(mass), where=estimated))
    by_area = np.divide(size, whole, out=np.zeros_like(mass), where=rim & ~estimated)
    return inside * (1 + extra) + by_area


def _held_mass(space: dolfinx.fem.FunctionSpace, held: np.ndarray, on: ufl.Measure) -> Matrix:
    """The mass matrix of each component, over the facets on which that component is held."""
    free = new_function(space, 1.0 * ~held)
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    parts = (
        ufl.conditional(abs(free[index]) < _ROUNDING, 1, 0) * trial[index] * test[index]
        for index in np.ndindex(test.ufl_shape)
    )
    return FormMatrix(compile_form(sum(parts) * on)).assemble()
