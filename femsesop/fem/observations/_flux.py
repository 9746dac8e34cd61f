"""The flux through a Dirichlet boundary, at each of its nodes."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import ufl
from scipy import sparse

from femsesop.fem.definition._measurement import Observation
from femsesop.fem.discrete._nodes import (
    Nodes,
    basis_integrals,
    check_measure,
    check_nodal,
    collapse,
    without_rounding,
)
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import Observable, reciprocal
from femsesop.fem.observations._operator import ObservationOperator, bind, read_once


@dataclass(frozen=True, eq=False)
class Flux(Observation):
    """The conormal derivative, such as ``a ∂u/∂n`` or a traction, on a Dirichlet boundary.

    It is read off the residual, which is more accurate than the gradient of the state. Nodes on
    the rim of ``on`` are left out, because they also collect the flux next to it. On other
    boundaries the condition gives the flux as an expression, which ``Field`` can observe.

    Attributes:
        on: A boundary measure such as ``ds(2)``. The default is the whole boundary.
        weight: A factor that all of the residual's integrals have, such as 2πr in a body of
            revolution. It is no part of the flux.
        part: The subspace concerned, such as ``W.sub(1)``, or ``V.sub(0)`` on rollers that hold
            one component. The default is the whole state.
    """

    on: ufl.Measure | None = None
    _: KW_ONLY
    weight: Any = 1
    part: dolfinx.fem.FunctionSpace | None = None

    def __post_init__(self) -> None:
        check_measure(self.on, sums=True)


@bind.register
def _(flux: Flux, equation: Equation) -> ObservationOperator:
    space, entries = collapse(flux.part or equation.state.function_space)
    check_nodal(space, "a state whose flux is observed (choose a `part` of a mixed one)")
    whole = basis_integrals(space, ufl.ds(space.mesh), flux.weight)
    mass = whole if flux.on is None else basis_integrals(space, flux.on, flux.weight)
    components = space.dofmap.index_map_bs
    held = equation.boundary.constrained[entries]
    held = held.reshape(-1, components).all(axis=1).repeat(components)
    inside = mass > (1 - 1e-9) * whole
    mass = without_rounding(equation.comm, mass) * (held & inside)
    nodes = Nodes.select(space, mass, "the flux (which needs a Dirichlet condition)")
    selection = sparse.eye_array(equation.boundary.constrained.size, format="csr")[entries]
    operator = ObservationOperator.at_nodes(
        Observable(space, equation.terms, reciprocal(mass) @ selection), nodes
    )
    return read_once(operator, equation, flux.weight, "the weight of a flux")
