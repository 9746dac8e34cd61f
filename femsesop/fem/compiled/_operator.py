"""The core's operator, made from a forward map."""

from dataclasses import replace

from femsesop.core._problem import Linearization
from femsesop.core.geometry._factors import Factors, LinearOperator
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._data import Data
from femsesop.fem.forward._chain import chained
from femsesop.fem.forward._protocol import Forward
from femsesop.fem.priors._variables import Variables


class ForwardOperator:
    """F: transforms, then the forward map, then the data's scaling; with weighted adjoints.

    A prediction has no data, and gives the readings as they are.
    """

    def __init__(
        self, forward: Forward, variables: Variables, data: Data | None, context: SolverContext
    ) -> None:
        self._forward, self._variables, self._data, self._context = (
            forward,
            variables,
            data,
            context,
        )
        self._latest: tuple[Array, Linearization] | None = None
        self._steps = context.steps

    @property
    def solves(self) -> int:
        return self._context.solves

    def readings(self, x: Array) -> Array:
        """All readings, in their own units, also those that have no measured value."""
        return self._local(x).value

    def linearize(self, x: Array) -> Linearization:
        local, data, variables = self._local(x), self._data, self._variables
        transforms, weighted = self._transforms(x)
        if data is None:
            return chained(local, local.value, transforms)
        if misfit := data.misfit(local.value):
            change = LinearOperator(
                misfit.change, lambda w: misfit.change_transpose(data.space.weigh(w))
            )
            # Nuisance parameters tie the measurements together, so no block stands alone.
            local = replace(local, block_tangent=None)
            return chained(local, data.target() + misfit.residual, transforms, change)
        scaling = LinearOperator(data.scaled, data.scaled_adjoint)
        whole = chained(local, data.scaled(local.value), transforms, scaling)
        if local.factors is None:
            return whole
        to_unknowns = LinearOperator(transforms.adjoint, lambda h: variables.embed(weighted * h))
        to_data = LinearOperator(data.scaled, data.scaled_transpose)
        unknowns = local.factors.unknowns.then(to_unknowns, x.size)
        readings = local.factors.readings.then(to_data, data.values.size)
        return replace(whole, factors=Factors(unknowns, local.factors.middle, readings))

    def nuisance(self, x: Array) -> Linearization:
        """All nuisance parameters as a function of x. Their pairing is the plain product."""
        local = self._local(x)
        misfit = self._data and self._data.misfit(local.value)
        assert misfit
        return chained(local, misfit.values, self._transforms(x)[0], misfit.change_of_values())

    def _transforms(self, x: Array) -> tuple[LinearOperator, Array]:
        """The derivative of the unknowns' values by x, and its entries over their weights."""
        variables = self._variables
        jacobian = variables.derivative(x)
        weighted = jacobian / variables.space.weights
        linear_map = LinearOperator(
            lambda h: variables.embed(jacobian * h),
            lambda gradient: weighted * variables.collect(gradient),
        )
        return linear_map, weighted

    def _local(self, x: Array) -> Linearization:
        # Calibration and the result ask again for points that the method has evaluated.
        is_void = self._steps is not self._context.steps
        if self._latest is None or is_void or self._variables.space.integral(self._latest[0] != x):
            self._latest = x.copy(), self._forward.linearize(self._variables.values(x))
            self._steps = self._context.steps
        return self._latest[1]
