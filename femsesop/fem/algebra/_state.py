"""Finding the state that solves a linear or nonlinear equation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._fields import StatePart
from femsesop.fem.algebra._newton import Newton, StateEquation
from femsesop.fem.algebra._snes import run_snes, snes_options
from femsesop.fem.algebra._system import System
from femsesop.fem.discrete._parallel import anywhere

# Each failure divides the load step by 4, and each success doubles it.
_MOST_FAILED_STEPS = 8


def find_state(
    system: System, equation: StateEquation, point: object, guess: Array | None, rtol: float
) -> Array:
    """Solve the equation, or raise ``EvaluationError``.

    Args:
        system: Its Jacobian.
        equation: Its residual and boundary values.
        point: Stands for the current values of the unknowns, as in ``System.prepare``.
        guess: A state nearby. A nonlinear equation needs one.
        rtol: The relative tolerance of iterative solvers.
    """
    lifted = equation.boundary_values()
    if system.jacobian.is_linear:
        system.prepare(point)
        change = None if guess is None else np.where(system.constrained, 0.0, guess)
        load = -(equation.residual(np.zeros_like(lifted)) + system.coupling(lifted))
        if anywhere(system.comm, ~(np.isfinite(load) | system.constrained)):
            raise EvaluationError("a source or a boundary value is not finite")
        state = lifted + system.step(load, rtol, guess=change)
        system.nullspace.check_balance(load, state)
        system.nullspace.check_exchange(load)
    else:
        assert guess is not None
        state = _nonlinear_state(system, equation, guess, lifted, rtol)
    system.nullspace.report()
    return state


def _nonlinear_state(
    system: System, equation: StateEquation, guess: Array, boundary: Array, rtol: float
) -> Array:
    causes = []
    for strategy in strategies(system, equation, guess, boundary, rtol).values():
        try:
            return strategy()
        except EvaluationError as error:
            causes.append(str(error))
    raise EvaluationError(
        f"the nonlinear solve failed, also in load steps: {causes[0]}. The equation may have no "
        "solution, or need a better first guess in the state"
    )


def strategies(
    system: System, equation: StateEquation, guess: Array, boundary: Array, rtol: float
) -> dict[str, Callable[[], Array]]:
    """The ways to solve a nonlinear equation, by name, the cheapest first."""
    newton = Newton(system, equation, rtol)
    imposed = np.where(system.constrained, boundary, guess)
    is_moved = anywhere(system.comm, imposed != guess)
    ways: dict[str, Callable[[], Array]] = {}
    if snes_options(system):
        ways["SNES"] = lambda: newton.solve(run_snes(system, equation, imposed, rtol))
    ways["lifted guess"] = lambda: newton.solve(newton.lifted(guess, boundary))
    ways["load steps"] = lambda: _by_load_steps(system, equation, guess, boundary, rtol)
    if is_moved:
        ways["mean boundary value"] = lambda: _by_load_steps(
            system, equation, _level(system, imposed), boundary, rtol, 1.0
        )
    if system.fields.count == 1 and not anywhere(system.comm, guess):
        # A power of the state or of its gradient has no slope at rest, but has one anywhere else.
        rough = 1 + np.random.default_rng(system.comm.rank).random(guess.size)
        ways["rough guess"] = lambda: newton.solve(np.where(system.constrained, boundary, rough))

    def leading(part: StatePart) -> Array:
        return newton.solve(newton.moved(imposed, part.fields))

    # One equation may degenerate until another is solved, as transport does in still water.
    for part in system.fields.parts if len(system.fields.parts) > 1 else ():
        ways[f"{part.name} first"] = partial(leading, part)
    return ways


def _by_load_steps(
    system: System,
    equation: StateEquation,
    start: Array,
    boundary: Array,
    rtol: float,
    step: float = 0.25,
) -> Array:
    """Follow ``residual(state) = (1 - t) residual(start)`` from t = 0 to 1.

    The boundary values move along in proportion. From a state at rest, that applies every load
    bit by bit.
    """
    unbalanced = np.where(system.constrained, 0.0, equation.residual(start))
    state, done, failures = start, 0.0, 0
    while done < 1:
        share = min(done + step, 1.0)
        newton = Newton(system, equation, rtol, (1 - share) * unbalanced)
        try:
            state = newton.solve(newton.lifted(state, boundary + (1 - share) * (start - boundary)))
            done, step = share, 2 * step
        except EvaluationError:
            failures, step = failures + 1, (share - done) / 4
            if failures == _MOST_FAILED_STEPS:
                raise
    return state


def _level(system: System, state: Array) -> Array:
    """Each field at the mean of its Dirichlet values, for laws that degenerate at zero."""
    fields, held = system.fields, system.constrained
    sums, counts = (
        system.comm.allreduce(1.0 * np.bincount(fields.labels[held], weights, fields.count))
        for weights in (state[held], None)
    )
    means = sums / np.maximum(counts, 1)
    return np.where(counts[fields.labels] > 0, means[fields.labels], state)
