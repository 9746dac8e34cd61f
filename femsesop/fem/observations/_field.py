"""A quantity that is measured all over a region or a boundary."""

from dataclasses import dataclass
from typing import Any

import ufl

from femsesop.fem.definition._measurement import Observation
from femsesop.fem.discrete._nodes import Nodes, check_measure, lumped_mass
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import averaged, part_of_state
from femsesop.fem.observations._operator import ObservationOperator, bind


@dataclass(frozen=True, eq=False)
class Field(Observation):
    """A quantity measured all over a region or a boundary, with its Ls norm there.

    Attributes:
        quantity: The state, a part of it (``u.sub(0)``), or any UFL expression of the state and
            the unknowns, such as ``a * dot(grad(u), grad(u))``. The state is read at its nodes.
            An expression is averaged over each cell, or on a boundary around each vertex.
        on: A measure such as ``dx(1)`` or ``ds(2)``. The default is the whole mesh.
    """

    quantity: Any
    on: ufl.Measure | None = None

    def __post_init__(self) -> None:
        check_measure(self.on)


@bind.register
def _(field: Field, equation: Equation) -> ObservationOperator:
    measure = field.on or ufl.dx(equation.state.function_space.mesh)
    observable = part_of_state(equation, field.quantity) or averaged(
        equation, field.quantity, measure
    )
    nodes = Nodes.select(
        observable.space, lumped_mass(observable.space, measure), "the observation"
    )
    return ObservationOperator.at_nodes(
        observable, nodes, fills_region=measure.integral_type() == "cell"
    )
