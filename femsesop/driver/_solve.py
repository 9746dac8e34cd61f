"""The one call that reconstructs."""

import os
import time
from dataclasses import replace
from functools import partial

from femsesop.core._errors import InputError
from femsesop.core._infer import Inference
from femsesop.core._solve import chosen
from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Rule, Stopping
from femsesop.core.methods.adaptive._adaptive import AdaptiveSesop
from femsesop.driver._advection_check import unstable_advection
from femsesop.driver._exploration import Exploration, Intervals
from femsesop.driver._fingerprint import run_settings
from femsesop.driver._frequency_checks import check_convention, coarse_waves
from femsesop.driver._iteration import WeightedFit
from femsesop.driver._mesh_check import When, check_mesh
from femsesop.driver._monitor import Callback, Monitor
from femsesop.driver._result import Result
from femsesop.driver._run import Run
from femsesop.driver._saved_inputs import SavedInputs
from femsesop.driver._step_check import StepCheck, with_fine_steps
from femsesop.driver.forecasts._forecast import Forecaster
from femsesop.fem.algebra._context import Report
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._mode_list import mode_list_warnings
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.compiled._truth import Truth, TruthLike
from femsesop.fem.definition._custom import CustomModel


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
    mesh_error: When = None,
    intervals: Intervals = "auto",
    starts: int | None = None,
    draws: int | None = None,
) -> Result:
    """Reconstruct the unknowns, starting from the values they hold. Those are left unchanged.

    Args:
        problem: What to solve.
        method: The default is ``AdaptiveSesop()``. ``Landweber`` and ``Sesop`` are the paper's.
            For numbers alone and for "matern", the default goes on to the optimum and gives
            error bars; ``stopping`` and ``tolerance`` then have no effect.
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
            within seconds, with the status "interrupted".
        resume: Continue from the checkpoint, if it exists, on any number of ranks. Only
            ``max_iterations``, ``intervals``, ``starts`` and ``draws`` may have changed.
        iterates: A folder to store every iterate in, as the time series ``iterates.pvd``.
        mesh_error: Estimate how far the mesh's error moves the readings, by one solve at a higher
            degree, and warn if that exceeds the noise. By default that is done where it adds
            little to the wait. "auto" spends up to a third of the run on it.
        intervals: For parameters alone. "linear" takes them from the derivative at the optimum,
            and "profile" from the profile likelihood. "auto" profiles where the two would differ.
            "sampled" draws from the posterior, which also serves "matern" fields.
        starts: For parameters alone, the number of starts, of which the user's is the first. By
            default there are several where that is cheap, or where the first fit fails.
        draws: The most that the sampler takes, 40,000 by default. It stops when they suffice.
    """
    method = chosen(method)
    rule = Stopping(stopping, method.default_tau(tau), tolerance, max_iterations)
    files = checkpoint, resume, iterates
    run = reconstruct(
        problem, method, rule, truth, callback, *files, mesh_error, intervals, starts, draws
    )
    return Result(run)


def reconstruct(
    problem: Problem,
    method: Method,
    rule: Stopping,
    truth: TruthLike = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike | None = None,
    resume: bool = False,
    iterates: str | os.PathLike | None = None,
    mesh_error: When = False,
    intervals: Intervals = "auto",
    starts: int | None = None,
    draws: int | None = None,
    report: Report | None = None,
) -> Run:
    """``solve`` for the layers above, which write the run's files their own way."""
    started = time.perf_counter()
    if mesh_error not in (True, False, "auto", None):
        raise InputError(f'mesh_error must be True, False or "auto", not {mesh_error!r}')
    levels = problem.compiled, *problem.compiled.coarse
    inputs = SavedInputs(
        [each.definition for each in levels], problem.compiled.data.measured, truth
    )
    inversion = Inversion(problem.compiled, coarsen=_takes_coarse_derivatives(problem, method))
    inversion.context.report = report
    exploration = Exploration(inversion, rule.tau, intervals, starts, draws)
    known = Truth(inversion.variables, truth)
    settings = run_settings(inversion, method, rule)
    monitor = Monitor(inversion, settings, callback, checkpoint, iterates)
    with inversion.preserving():
        iterate = WeightedFit(inversion, method, rule, known)
        progress = monitor.open(resume)
        if progress is None:
            iterate.begin()
        if inversion.stepping:
            inversion.stepping.begin()

        def whole_run() -> tuple[Inference, StepCheck]:
            best_fit = partial(exploration.best_fit, iterate)
            inference, steps = with_fine_steps(inversion, best_fit, monitor.observe, progress)
            return exploration.with_intervals(inference, monitor.journal), steps

        inference, steps = monitor.run(whole_run, method.name, started)
    factorizations = monitor.factorizations
    # Only now do the model's inputs hold their own values again, and not the last experiment's.
    with monitor.timing("mesh_error"):
        mesh = check_mesh(inversion, inference, mesh_error)
    inference = replace(inference, result=mesh.amend(inference.result))
    inference = check_convention(inversion, inference, method, rule)
    if inference.result.status != "interrupted":
        for note in coarse_waves(inversion, inference.result.x):
            monitor.tell(note)
    # The solvers have warned already, some of them before the iteration began.
    monitor.notes += [note for note in inversion.context.notes if note not in monitor.notes]
    if inference.result.status not in ("interrupted", "model_failed"):
        for note in mode_list_warnings(inversion, inference.result.x):
            monitor.tell(note)
        if not mesh.is_harmless:
            for note in unstable_advection(inversion, inference.result.x):
                monitor.tell(note)
    for note in [*inference.warnings, *filter(None, [steps.warning, mesh.warning])]:
        monitor.tell(note)
    inputs.update(has_caches=isinstance(problem.model, CustomModel))
    run = Run(
        inversion,
        inference,
        known,
        settings,
        monitor.notes,
        factorizations,
        monitor.seconds,
        monitor.iterates,
        mesh.error,
        steps,
        inputs,
        iterate.errors,
        Forecaster(inversion, inference.result.x, inference.posterior, intervals, mesh_error),
        interpret=getattr(problem, "findings", None),
    )
    for note in run.findings.warnings:
        monitor.tell(note)
    return run


def _takes_coarse_derivatives(problem: Problem, method: Method) -> bool:
    """The default method's stripes do. Unasked, they never blur the edges that a penalty seeks."""
    unknowns = zip(problem.model.unknowns, problem.compiled.supports, strict=True)
    penalties = {unknown.penalty for unknown, support in unknowns if support.kind == "field"}
    return isinstance(method, AdaptiveSesop) and bool(penalties) and penalties <= {"lp", "h1"}
