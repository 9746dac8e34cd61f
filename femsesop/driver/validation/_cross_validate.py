"""Cross-validation: fit without some readings, and predict them. It works on any problem."""

import os
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._solve import chosen
from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Rule, Stopping
from femsesop.driver._progress import occasional_lines
from femsesop.driver._run import Run
from femsesop.driver._solve import reconstruct
from femsesop.driver._validation import Validation, scored
from femsesop.driver.validation._folds import Folds, Grouping, experiments_of, make_folds
from femsesop.driver.validation._held_out import held_out
from femsesop.fem.compiled._compile import Compiled
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.discrete._parallel import on_root, warn_on_root
from femsesop.fem.priors._uniform import made_uniform
from femsesop.io._files import make_writable

type Fit = Callable[[Problem, str, bool], Run]
"""Solves a problem, given a name that suits a file, and whether it is the uniform one."""


def cross_validate(
    problem: Problem,
    by: Grouping = "auto",
    *,
    folds: int | None = None,
    method: Method | None = None,
    stopping: Rule = "discrepancy",
    max_iterations: int = 500,
    starts: int | None = None,
    checkpoints: str | os.PathLike | None = None,
    resume: bool = False,
) -> Validation:
    """Test a model on readings that it was not fitted to, and a uniform model beside it.

    The readings are split into folds. Each fold is predicted by a fit to all the others, which
    starts from the values that the unknowns hold, and chooses its own noise levels and priors.

    Args:
        problem: What to test.
        by: What is held out as a whole: "experiment", "sensor", "period" or "reading". "auto" takes
            experiments if there are three, then sensors that are read repeatedly, then readings.
        folds: Their number. By default up to 12 experiments or sensors get one each, and otherwise
            there are 5. Periods are consecutive, and other groups are dealt out at random.
        method, stopping, max_iterations, starts: As for ``solve``.
        checkpoints: A folder to save each fit in as it goes.
        resume: Continue from these, on any number of ranks.

    Example:
        >>> test = cross_validate(problem, "experiment")
        >>> test.error < test.uniform_error, test.coverage
    """
    comm, stated = problem.compiled.comm, chosen(method)
    partition = make_folds(problem.compiled, by, folds)
    if resume and checkpoints is None:
        raise InputError("resume=True needs the checkpoints to resume from")
    if checkpoints is not None:
        on_root(comm, lambda: make_writable(Path(checkpoints)))
    report = occasional_lines(comm, "Cross-validation")

    def fit(part: Problem, name: str, is_uniform: bool) -> Run:
        own = chosen(None) if is_uniform else stated
        return reconstruct(
            part,
            own,
            Stopping(stopping, own.default_tau(None), None, max_iterations),
            callback=lambda row, _: report(f"{name}, iteration", row.iteration, max_iterations),
            checkpoint=None if checkpoints is None else Path(checkpoints, f"{name}.h5"),
            resume=resume,
            intervals="linear",
            starts=starts,
        )

    validation = validate(problem, partition, fit)
    for note in validation.warnings:
        warn_on_root(comm, note, stacklevel=2)
    return validation


def validate(problem: Problem, folds: Folds, fit: Fit) -> Validation:
    """``cross_validate`` for the layers above. A fit that is interrupted interrupts it too."""
    compiled, notes = problem.compiled, list[str]()
    index, present = compiled.data.index, folds.numbers >= 0
    table = {"experiment": experiments_of(compiled)} | index.places()
    table |= {"sensor": index.names} if (index.names != "").any() else {}
    table |= {"fold": folds.numbers + 1, "measured": index.values}
    added = []

    def noting(part: Problem, name: str, is_uniform: bool) -> Run:
        run = fit(part, name, is_uniform)
        added.append(run.inversion.compiled.data.has_added_errors)
        return run

    predicted, reach, noise = _predictions(problem, compiled, folds, noting, notes)
    if np.isnan(predicted).all():
        raise InputError(f"no fold could be predicted. {notes[0]}")
    table |= {"predicted": predicted, "lower": predicted - reach, "upper": predicted + reach}
    if uniform := _uniform(compiled):
        if any(added):  # The rival may blame the sensors as well.
            uniform.data.add_sensor_errors()
        predicted, reach, _ = _predictions(problem, uniform, folds, fit, notes)
        table["uniform"] = predicted
        table |= {"uniform_lower": predicted - reach, "uniform_upper": predicted + reach}
    units = noise if np.ptp(compiled.data.quantities) else np.ones_like(noise)
    table = {name: column[present] for name, column in table.items()}
    return scored(folds.by, folds.names, table, units[present], notes)


def _predictions(
    problem: Problem, compiled: Compiled, folds: Folds, fit: Fit, notes: list[str]
) -> np.ndarray:
    """The columns of ``HeldOut`` for all readings. They are NaN where a fit has failed."""
    is_uniform, data, whole = compiled is not problem.compiled, compiled.data, Inversion(compiled)
    columns = np.full((3, folds.numbers.size), np.nan)
    for number, fold in enumerate(folds.names):
        is_held, part = folds.numbers == number, copy(problem)
        name = f"{folds.by} fold {number + 1} of {len(folds.names)}" + ", uniform" * is_uniform
        what = f"The {'uniform ' * is_uniform}fit without {fold} (fold {number + 1})"
        try:
            # What such fits warn of, the fit to all readings warns of too.
            with warnings.catch_warnings(action="ignore"):
                part.compiled = replace(compiled, data=data.without(data.index.own(is_held)))
                run = fit(part, name, is_uniform)
                if run.outcome.status == "interrupted":
                    raise KeyboardInterrupt
                columns[:, is_held] = held_out(whole, run, is_held)
        except (InputError, EvaluationError) as error:
            notes.append(f"{what} has failed, so that fold is left out: {error}")
            continue
        if run.outcome.status == "max_iterations" or not (is_uniform or run.outcome.converged):
            notes.append(f"{what} has not converged. {run.outcome.message}")
    return columns


def _uniform(compiled: Compiled) -> Compiled | None:
    """The problem with one value for each field or set of zones, unless it has none of those."""
    model = copy(compiled.definition.model)
    pairs = zip(model.unknowns, compiled.supports, strict=True)
    unknowns, supports = zip(*(made_uniform(*each, compiled.comm) for each in pairs), strict=True)
    if list(supports) == list(compiled.supports):
        return None
    model.unknowns = list(unknowns)
    definition = replace(compiled.definition, model=model)
    data = copy(compiled.data)
    return replace(
        compiled, definition=definition, data=data, supports=supports, coarse=(), meshes=[]
    )
