"""The one call that reconstructs."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from femsesop.core._adaptive import AdaptiveSesop
from femsesop.core._errors import ConeConditionWarning
from femsesop.core._method import Method
from femsesop.core._solve import Iteration, Progress, drive
from femsesop.core._stopping import Rule, Stopping
from femsesop.driver._result import Result
from femsesop.fem._problem import Problem
from femsesop.fem._setup import Setup
from femsesop.fem._values import FieldLike


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    stopping: Rule = "discrepancy",
    tau: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 500,
    truth: FieldLike | Sequence[FieldLike | None] | None = None,
    callback: Callable[[Iteration, list[Any]], bool | None] | None = None,
) -> Result:
    """Reconstruct the unknowns, starting from the values they hold. Those are left unchanged.

    Args:
        problem: What to solve.
        method: The default is ``AdaptiveSesop()``. ``Landweber`` and ``Sesop`` are the paper's.
        stopping: "discrepancy" stops at a residual of τδ. "statistical" takes the noise to be
            white and stops where the estimated prediction error is least, usually later.
        tau: τ. The default is 1.1, times (1 + c_tc)/(1 - c_tc) for the paper's methods.
        tolerance: The residual to stop at with exact data. The default is a thousandth of the
            first residual.
        max_iterations: The most steps to take.
        truth: The true field, or a list with one for each unknown. It fills the error columns
            of the history, and has no other effect.
        callback: Called on every rank with each history row and the unknowns' values. A true
            return value on any rank stops the run.
    """
    method = method or AdaptiveSesop()
    rule = Stopping(stopping, method.default_tau(tau), tolerance, max_iterations)
    setup = Setup(problem)
    truths = setup.truths(truth)

    def observe(progress: Progress) -> bool:
        if callback is None:
            return False
        stop = callback(progress.history[-1], setup.unknowns(progress.state.x))
        return any(setup.comm.allgather(bool(stop)))

    with setup.preserving(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConeConditionWarning)
        outcome = drive(
            setup.with_penalty(),
            method,
            rule,
            setup.encode(truths),
            lambda x: setup.error(x, truths),
            observe,
        )
    for each in caught if setup.comm.rank == 0 else ():
        warnings.warn(each.message, stacklevel=2)
    notes = [str(each.message) for each in caught if each.category is ConeConditionWarning]
    return Result(setup, outcome, truths, notes)
