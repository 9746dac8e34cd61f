"""The one call that reconstructs."""

import os
import time

from femsesop.core._solve import chosen, drive
from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Rule, Stopping
from femsesop.driver._fingerprint import run_settings
from femsesop.driver._monitor import Callback, Monitor
from femsesop.driver._result import Result
from femsesop.driver._run import Run
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.compiled._truth import Truth, TruthLike


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    stopping: Rule = "discrepancy",
    tau: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 500,
    truth: TruthLike = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike | None = None,
    resume: bool = False,
    iterates: str | os.PathLike | None = None,
) -> Result:
    """Reconstruct the unknowns, starting from the values they hold. Those are left unchanged.

    Args:
        problem: What to solve.
        method: The default is ``AdaptiveSesop()``. ``Landweber`` and ``Sesop`` are the paper's.
        stopping: "discrepancy" stops at a residual of τδ. "statistical" takes the noise to be
            white and stops where the estimated prediction error is least, usually later.
        tau: τ. The default is 1.1, times (1 + c_tc)/(1 - c_tc) for the paper's methods.
        tolerance: The residual to stop at with exact data. The default is a thousandth of the
            first residual. One that is stated is pursued even if what is left looks like noise.
        max_iterations: The most steps to take.
        truth: The true field, or a list with one for each unknown. It fills the error columns
            of the history, and has no other effect.
        callback: Called on every rank with each history row and the unknowns' values. A true
            return value on any rank stops the run.
        checkpoint: A file to save the run in as it goes. Ctrl-C and SIGTERM then end the run
            after the current iteration, with the status "interrupted".
        resume: Continue from the checkpoint, if it exists, on any number of ranks. Only
            ``max_iterations`` may have changed.
        iterates: A folder to store every iterate in, as the time series ``iterates.pvd``.
    """
    method = chosen(method)
    rule = Stopping(stopping, method.default_tau(tau), tolerance, max_iterations)
    return Result(reconstruct(problem, method, rule, truth, callback, checkpoint, resume, iterates))


def reconstruct(
    problem: Problem,
    method: Method,
    rule: Stopping,
    truth: TruthLike = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike | None = None,
    resume: bool = False,
    iterates: str | os.PathLike | None = None,
) -> Run:
    """``solve`` for the layers above, which write the run's files their own way."""
    started = time.perf_counter()
    inversion = Inversion(problem.compiled)
    known = Truth(inversion.variables, truth)
    settings = run_settings(inversion, method, rule)
    monitor = Monitor(inversion, settings, callback, checkpoint, iterates)
    with inversion.preserving():
        progress = monitor.open(resume)
        whole = inversion.with_penalty()
        with monitor.running(started):
            observe = monitor.observe
            outcome = drive(whole, method, rule, known.point(), known.error, observe, progress)
    if outcome.status != "interrupted":
        monitor.pass_on_signal()
    return Run(
        inversion,
        outcome,
        known,
        settings,
        monitor.notes,
        monitor.factorizations,
        monitor.seconds,
        monitor.iterates,
    )
