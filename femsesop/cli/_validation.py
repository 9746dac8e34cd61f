"""The cross-validation of a case on the console."""

import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.table import Table

from femsesop.case.schema._case import MethodSection
from femsesop.cli._console import Notes, progress, say
from femsesop.core._errors import InputError
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._checkpoint import Checkpoint
from femsesop.driver._run import Run
from femsesop.driver._solve import reconstruct
from femsesop.driver._validation import Validation
from femsesop.driver.validation._cross_validate import validate
from femsesop.driver.validation._folds import Folds
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.discrete._parallel import on_root
from femsesop.io._files import make_writable

# The subfolder of a result that holds the folds' checkpoints, until the result has their outcome.
_FOLDS = ".folds"


def discard_folds(folder: Path) -> None:
    """Remove the checkpoints of the folds."""
    shutil.rmtree(folder / _FOLDS, ignore_errors=True)


def run_validation(
    problem: Problem,
    folds: Folds,
    method: MethodSection,
    folder: Path,
    settings: Mapping[str, Any],
    notes: Notes,
) -> Validation | None:
    """Fit and predict each fold, or go on from their checkpoints. None if that fails."""

    def fit(part: Problem, name: str, is_uniform: bool) -> Run:
        stated = MethodSection() if is_uniform else method
        own = stated.build()
        tau = own.default_tau(stated.tau)
        with progress(f"{name}: ", log=False) as show:
            run = reconstruct(
                part,
                own,
                Stopping(stated.stopping, tau, stated.tolerance, stated.max_iterations),
                callback=show,
                report=show.sweep,
                checkpoint=Checkpoint(folder / _FOLDS / f"{name}.h5", settings),
                resume=True,
                intervals="linear",
                starts=stated.starts,
            )
        say(f"{name.capitalize()}: {run.outcome.iterations} iterations.")
        return run

    on_root(problem.compiled.comm, lambda: make_writable(folder / _FOLDS))
    try:
        validation = validate(problem, folds, fit)
    except InputError as error:
        notes.add([f"The cross-validation is missing: {error}"])
        return None
    except KeyboardInterrupt:
        notes.add(["The cross-validation was interrupted. Add --resume to continue it."])
        return None
    say(_table(validation))
    say(validation.verdict)
    notes.add(validation.warnings)
    return validation


def _table(validation: Validation) -> Table:
    whole: dict[str, Any] = {
        "name": "all",
        "readings": len(validation.table["fold"]),
    } | validation.summary()
    scores = ["error", "coverage", "uniform_error", "uniform_coverage"]
    scores = [key for key in scores if not math.isnan(whole[key])]
    headings = [key.replace("_", " ") for key in scores]
    table = Table("held out", "readings", *headings, box=None, pad_edge=False)
    for row in (*validation.folds, whole):
        cells = [f"{100 * row[k]:.0f} %" if "coverage" in k else f"{row[k]:.3g}" for k in scores]
        table.add_row(row["name"], f"{row['readings']:,}", *cells)
    return table
