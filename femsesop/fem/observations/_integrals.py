"""An integral or a mean as one reading."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._measurement import Observation
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._fractions import weighed
from femsesop.fem.discrete._nodes import basis_integrals, check_measure
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import Observable, part_of_state, space_like, tested
from femsesop.fem.observations._operator import ObservationOperator, bind, read_once
from femsesop.fem.observations._points import Points

# The midpoints that stand for a line. With fewer than one a cell, the mean is only a sample.
_POINTS_ON_A_LINE = 1000


@dataclass(frozen=True, eq=False)
class Integral(Observation):
    """The integral of a quantity: one reading, or one for each of its components.

    Attributes:
        quantity: The state, a part of it, or a UFL expression of the state and the unknowns. Or a
            whole form without arguments, such as ``u * dx(1) - u * dx(2)``.
        on: A measure such as ``dx(1)`` or ``ds(2)``. The default is the whole mesh.
    """

    quantity: Any
    on: ufl.Measure | None = None

    def __post_init__(self) -> None:
        check_measure(self.on)

    @property
    def is_integrated(self) -> bool:
        """Whether the quantity is integrated over cells or facets, as opposed to sampled."""
        return True


@dataclass(frozen=True, eq=False)
class Mean(Observation):
    """The mean of a quantity over a region, a boundary or a line, such as a well's screen.

    Attributes:
        quantity: The state, a part of it, or a UFL expression of the state and the unknowns.
        on: A measure such as ``dx(1)`` or ``ds(2)``. The default is the whole mesh.
        along: In place of ``on``: the two ends of a line, one a row.
    """

    quantity: Any
    on: ufl.Measure | None = None
    _: KW_ONLY
    along: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_measure(self.on)

    @property
    def is_integrated(self) -> bool:
        """Whether the quantity is integrated over cells or facets, as opposed to sampled."""
        return self.along is None


@bind.register
def _(form: ufl.Form, equation: Equation) -> ObservationOperator:
    if form.arguments():
        raise InputError("an observed form must be a number: it cannot hold a test function")
    space = space_like(equation, ("DG", 0), ())
    test = ufl.TestFunction(space)
    integrals = [
        each.reconstruct(each.integrand() * _on_facets(test, each.integral_type()))
        for each in weighed(form, equation.residual.sought).integrals()
    ]
    return ObservationOperator.summed(
        tested(equation, ufl.Form(integrals)), np.ones(owned_size(space))
    )


@bind.register
def _(integral: Integral, equation: Equation) -> ObservationOperator:
    if not isinstance(integral.quantity, ufl.Form):
        observable, weights, _ = _integrated(equation, integral.quantity, integral.on)
        return ObservationOperator.summed(observable, weights)
    if integral.on is not None:
        raise InputError("a form has its own measure, so its Integral takes no `on`")
    return bind(integral.quantity, equation)


@bind.register
def _(mean: Mean, equation: Equation) -> ObservationOperator:
    if mean.along is None:
        observable, weights, size = _integrated(equation, mean.quantity, mean.on)
        return ObservationOperator.summed(observable, weights / size)
    ends = np.asarray(mean.along, dtype=float)
    if mean.on is not None or ends.ndim != 2 or len(ends) != 2:
        raise InputError("`along` takes the two ends of a line, and replaces `on`")
    shares = (np.arange(_POINTS_ON_A_LINE) + 0.5) / _POINTS_ON_A_LINE
    points = ends[0] + np.outer(shares, ends[1] - ends[0])
    line = bind(Points(mean.quantity, points, describe=lambda _: "a point of the line"), equation)
    weights = line.spread(np.full_like(line.readings.weights, 1 / _POINTS_ON_A_LINE))
    operator = ObservationOperator.summed(line.observable, weights)
    return read_once(operator, equation, mean.along, "the line of a Mean")


def _integrated(
    equation: Equation, quantity: Any, on: ufl.Measure | None
) -> tuple[Observable, Array, float]:
    """An observable, the weights that add it up to the integral, and the region's size."""
    measure = on or ufl.dx(equation.state.function_space.mesh)
    if measure.integral_type() not in ("cell", "exterior_facet"):
        raise InputError("`on` must be dx or ds. Observe any other integral as a whole form")
    size = equation.comm.allreduce(
        basis_integrals(space_like(equation, ("DG", 0), ()), measure).sum()
    )
    if not size:
        raise InputError("the region of the observation is empty; check its tag")
    if observable := part_of_state(equation, quantity):
        return observable, basis_integrals(observable.space, measure), size
    space = space_like(equation, ("DG", 0), quantity.ufl_shape)
    form = ufl.inner(quantity, ufl.TestFunction(space)) * measure
    return (
        tested(equation, weighed(form, equation.residual.sought)),
        np.ones(owned_size(space)),
        size,
    )


def _on_facets(test: ufl.Argument, integral_type: str) -> Any:
    """The cells on the two sides of an interior facet take half of its integral each."""
    return ufl.avg(test) if integral_type == "interior_facet" else test
