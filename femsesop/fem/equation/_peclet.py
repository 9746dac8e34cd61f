"""The Péclet number of the cells, for advection that nothing stabilises."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.analysis import extract_type

from femsesop.fem.definition._model import BalanceLaw
from femsesop.fem.discrete._assembly import compile_form
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import inputs_of

# Added to the square of a speed, so that still water divides nothing by zero.
TINY = 1e-60
# The Péclet number of a cell without any diffusion.
_LARGEST = 1e6


def crossing_rate(velocity: Any, mesh: dolfinx.mesh.Mesh, degree: int) -> Any:
    """|b|/h, for the nodes' spacing h along the flow. The vertices' order does not matter."""
    local = ufl.JacobianInverse(mesh) * velocity
    square = ufl.dot(local, local)
    if mesh.ufl_cell().is_simplex:
        square = (square + sum(local) ** 2) / 2
    return degree * ufl.sqrt(square + TINY)


class PecletNumber:
    """|b| h / 2D in each cell, where b and D come from the derivative of a flux and a source.

    A vector is judged by its first component, since one flow carries them all.

    Attributes:
        is_needed: Whether the equation has a velocity b, and is not stabilised.
    """

    def __init__(self, balance: BalanceLaw, state: dolfinx.fem.Function) -> None:
        self._balance, self._state = balance, state
        self._mesh, self.is_needed = state.function_space.mesh, False
        if extract_type(balance.flux, ufl.JacobianInverse):  # That of crossing_rate.
            return
        axes, is_vector = range(self._mesh.geometry.dim), bool(balance.source.ufl_shape)
        source = balance.source[0] if is_vector else balance.source
        self._flux = [balance.flux[0, j] if is_vector else balance.flux[j] for j in axes]
        velocity = [self._slope(source, j) for j in axes]
        if not is_vector:
            velocity = [b + self._carried(q) for b, q in zip(velocity, self._flux, strict=True)]
        self._velocity = ufl.as_vector(velocity)
        self.is_needed = not all(isinstance(each, ufl.classes.Zero) for each in velocity)

    def excessive(self) -> float:
        """Its mean where it is above 1, or 0, for the inputs' present values. Collective."""
        b, mesh, axes = self._velocity, self._mesh, range(len(self._flux))
        along = sum(b[i] * self._slope(self._flux[i], j) * b[j] for i in axes for j in axes)
        squared = ufl.dot(b, b)
        spreading = 2 * abs(along) * crossing_rate(b, mesh, self._balance.degree)
        number = squared**2 / (spreading + squared**2 / _LARGEST + TINY**2)
        share = dolfinx.fem.Constant(mesh, 0.0)
        dx = ufl.dx(mesh, degree=2 * self._state.ufl_element().degree)
        form = compile_form(ufl.conditional(number > 1, 1 + share * (number - 1), 0) * dx)
        volume = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))
        share.value = 1.0
        return float(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form)) / (volume or 1))

    def _slope(self, term: Any, axis: int | None) -> Any:
        """A scalar's derivative by the state's slope along an axis, or else by its value."""
        if self._state not in inputs_of(term):
            return ufl.as_ufl(0)
        change = ufl.Coefficient(self._state.function_space)
        own = (self._balance.component,) * len(change.ufl_shape)
        chosen = change[own] if axis is None else ufl.grad(change)[(*own, axis)]
        derivative = expand_indices(differentiate(term, self._state, change)[0])
        return ufl.replace(derivative, _entries(change, 0) | {chosen: ufl.as_ufl(1)})

    def _carried(self, flux: Any) -> Any:
        """The velocity in a flux such as -b u. That of k(u) grad(u) is none."""
        own = (self._balance.component,) * len(self._state.ufl_shape)
        slopes = [ufl.grad(self._state)[(*own, j)] for j in range(len(self._flux))]
        slope = expand_derivatives(self._slope(flux, None))
        return ufl.replace(slope, dict.fromkeys(slopes, ufl.as_ufl(0)))


def _entries(field: Any, value: float) -> dict[Any, Any]:
    """One value for each entry of a field and of its gradient."""
    return {
        whole[index]: ufl.as_ufl(value)
        for whole in (field, ufl.grad(field))
        for index in np.ndindex(whole.ufl_shape)
    }
