"""Newton's method, with every field on its own scale."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._system import System
from femsesop.fem.discrete._parallel import anywhere

# A state is found if its backward error is that of rounding, or if its last step was negligible.
_ROUNDING = 1e-15
_NEGLIGIBLE_STEP = 1e-9
# Cancellation in the form can keep both larger. Below these, a lack of progress is put down to it.
_NOISY_ERROR = 1e-12
_NOISY_STEP = 1e-6
# A field that tends to zero is measured against this share of the largest size it has had.
_VANISHED = 1e-8
# That size means nothing if a nearly singular step has thrown the field far out. So a field that
# has risen and then fallen so far is measured anew, up to this often.
_MOST_RESCALINGS = 3
# Against a state that runs away, any residual looks small. So a step that changes the whole
# state by more than this share must also bring the residual down to this share.
_LEAP = 1e-3
_MOST_ITERATIONS = 50
_SHORTEST_STEP = 1e-8
# Iterative solvers need not do better than this for one step.
_STEP_RTOL = 1e-8
# The share of the change in the boundary values by which the residual is differenced.
_NUDGE = 1e-6


class StateEquation(Protocol):
    """``residual(state) = 0`` at the free entries, with given values at the constrained ones."""

    def boundary_values(self) -> Array:
        """The Dirichlet values, and zero at the free entries."""
        ...

    def move_to(self, state: Array) -> None:
        """Make this the state at which forms are assembled."""
        ...

    def residual(self, state: Array) -> Array:
        """Move to this state, and assemble the residual."""
        ...


class Newton:
    """Solves ``residual(state) = offset``, or raises ``EvaluationError``. Collective."""

    def __init__(
        self, system: System, equation: StateEquation, rtol: float, offset: Array | float = 0.0
    ) -> None:
        self._system, self._equation, self._offset = system, equation, offset
        self._rtol = max(rtol, _STEP_RTOL)

    def lifted(self, state: Array, boundary: Array) -> Array:
        """The state with these boundary values, which the tangent carries into the interior."""
        system = self._system
        change = np.where(system.constrained, boundary - state, 0.0)
        if not anywhere(system.comm, change):
            return state
        residual = self._finite_residual(state)
        response = (self._finite_residual(state + _NUDGE * change) - residual) / _NUDGE
        self._linearize(state)
        return np.where(system.constrained, boundary, state - system.step(response, self._rtol))

    def moved(self, state: Array, fields: range) -> Array:
        """The state after a whole step in these fields alone."""
        residual = self._finite_residual(state)
        self._linearize(state)
        step = self._system.step(residual, self._rtol)
        return np.where(np.isin(self._system.fields.labels, fields), state - step, state)

    def solve(self, state: Array) -> Array:
        """Iterate from a state that has the right boundary values."""
        system, residual = self._system, self._finite_residual(state)
        largest, first, rescalings = np.zeros(system.fields.count), state, 0
        for _ in range(_MOST_ITERATIONS):
            self._linearize(state)
            scales = system.scales
            step = system.nullspace.center(state - system.step(residual, self._rtol)) - state
            sizes = np.maximum(scales.sizes(state), scales.sizes(state + step))
            sizes = scales.significant(np.maximum(sizes, _VANISHED * largest))
            state, residual, is_found = self._advance(state, residual, step, sizes)
            present = scales.sizes(state)
            if is_found:
                has_fallen = present < _VANISHED * largest
                if has_fallen.any():
                    has_fallen &= present > _VANISHED * scales.sizes(first)
                if not has_fallen.any() or rescalings == _MOST_RESCALINGS:
                    system.nullspace.check_balance(residual, state)
                    return state
                largest, rescalings = np.where(has_fallen, 0.0, largest), rescalings + 1
            largest = np.maximum(largest, present)
        raise EvaluationError(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations")

    def _advance(
        self, state: Array, residual: Array, step: Array, sizes: Array
    ) -> tuple[Array, Array, bool]:
        """The next state along a step, its residual, and whether it is the solution."""
        system, scales = self._system, self._system.scales

        def error(of: Array) -> float:
            return float(np.linalg.norm(scales.errors(system.balance(of), sizes)))

        def length(of: Array) -> float:
            return float((scales.sizes(of) / np.where(sizes > 0, sizes, 1.0)).max())

        before, full, share = error(residual), length(step), 1.0
        units = scales.equilibration[1]
        is_leap = max(scales.sizes(step) / units) > _LEAP * max(sizes / units)
        while share >= _SHORTEST_STEP:
            trial = state + share * step
            remaining = self._residual(trial)
            after = np.inf if remaining is None else error(remaining)
            if remaining is not None:
                if share == 1 and _is_settled(before, after, full, is_leap):
                    return trial, remaining, True
                descends = after < (1 - 1e-4 * share) * before
                if descends or self._contracts(remaining, length, full):
                    return trial, remaining, False
            share /= 2 if after < 100 * before else 8
        raise EvaluationError("Newton's method found no step that lowers the residual")

    def _contracts(self, residual: Array, length: Callable[[Array], float], full: float) -> bool:
        """Whether the next step would be shorter. In bending, the residual rises even then."""
        return length(self._system.step(residual, self._rtol)) < 0.9 * full

    def _linearize(self, state: Array) -> None:
        self._equation.move_to(state)
        self._system.prepare(object())

    def _residual(self, state: Array) -> Array | None:
        system = self._system
        residual = np.where(system.constrained, 0.0, self._equation.residual(state) - self._offset)
        return None if anywhere(system.comm, ~np.isfinite(residual)) else residual

    def _finite_residual(self, state: Array) -> Array:
        residual = self._residual(state)
        if residual is None:
            raise EvaluationError("the residual is not finite at the first guess")
        return residual


def _is_settled(before: float, after: float, step: float, is_leap: bool) -> bool:
    """From the backward errors before and after a full step, and its relative length."""
    if is_leap and after > _LEAP * before:
        return False
    if after <= _ROUNDING or (step <= _NEGLIGIBLE_STEP and after <= _NOISY_STEP):
        return True
    is_noise = after <= _NOISY_ERROR or max(step, after) <= _NOISY_STEP
    return is_noise and after > 0.9 * before
