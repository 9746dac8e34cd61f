"""The commands that work on a case or a mesh. All ranks run them."""

import math
import time
from json import dumps
from pathlib import Path

from mpi4py import MPI

import femsesop as fs
from femsesop.case.schema._json_schema import json_schema
from femsesop.case.schema._settings import defining, settings
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.case.translation._simulate import simulate as write_data
from femsesop.cli._console import noting, progress, say
from femsesop.cli._estimates import show_estimates, show_nuisance
from femsesop.cli._forecasts import make_forecasts
from femsesop.cli._signs import opposite_sign
from femsesop.cli._validation import discard_folds, run_validation
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._checkpoint import Checkpoint
from femsesop.driver._folder import CHECKPOINT, discard_unfinished, prepare_folder, save_run
from femsesop.driver._solve import reconstruct
from femsesop.driver.validation._folds import Grouping, make_folds
from femsesop.fem.discrete._domain import describe
from femsesop.fem.discrete._parallel import on_root
from femsesop.io._files import make_writable
from femsesop.io._text import listing

_ADJOINT_TOLERANCE = 1e-8
# Up to this gap the solvers' rounding is a likelier cause than a wrong adjoint.
_PERHAPS_ROUNDING = 1e-4


def solve(
    path: Path,
    out: Path | None,
    resume: bool,
    overwrite: bool,
    no_plots: bool,
    iterates: bool,
    by: Grouping | None = None,
    folds: int | None = None,
) -> int:
    """``femsesop solve``, and with ``by``, ``femsesop validate``."""
    started, comm = time.perf_counter(), MPI.COMM_WORLD
    case = read_case(path)
    name = path.resolve().parent.name if path.stem == "case" else path.stem
    out, used = out or Path("results", name), settings(case, path.parent)
    with noting() as notes:
        run_folder = prepare_folder(comm, out, resume=resume, overwrite=overwrite)
        built = assemble(case)
        partition = make_folds(built.problem.compiled, by, folds) if by else None
        if not resume:
            on_root(comm, lambda: discard_folds(out))
        if overwrite:
            on_root(comm, lambda: discard_unfinished(out))
        notes.add(built.notes)
        setup_seconds = time.perf_counter() - started
        stated, method = case.method, case.method.build()
        tau = method.default_tau(stated.tau)
        with progress() as show:
            run = reconstruct(
                built.problem,
                method,
                Stopping(stated.stopping, tau, stated.tolerance, stated.max_iterations),
                truth=built.truth,
                callback=show,
                report=show.sweep,
                checkpoint=Checkpoint(run_folder / CHECKPOINT, defining(used)),
                resume=resume,
                iterates=run_folder if iterates else None,
                mesh_error=built.mesh_error,
                intervals=stated.intervals,
                starts=stated.starts,
                draws=stated.draws,
            )
        result = run.outcome
        notes.add([*run.warnings, *opposite_sign(run)])
        say(f"{result.status.replace('_', ' ').capitalize()}: {result.message}")
        for remark in run.findings.remarks:
            say(remark)
        show_estimates(run.uncertainty)
        show_nuisance(run.errors)
        if math.isfinite(run.steps.error):
            say(f"Time: {run.steps.count:,} steps, with an error of {run.steps.error:.2g}.")
        if built.truth:
            say(f"Relative error: {100 * result.error:.2f} %")
        forecasts = make_forecasts(run, built.forecasts, notes)
        validation = None
        if partition and result.status not in ("interrupted", "model_failed"):
            validation = run_validation(
                built.problem, partition, stated, out, defining(used), notes
            )
        # A run that did not come to its end replaces no other.
        target = run_folder if result.status in ("interrupted", "model_failed") else out
        plots = not no_plots and result.status != "interrupted"
        failed_pictures = save_run(
            run,
            target,
            run_folder=run_folder,
            plots=plots,
            title=case.title or name,
            settings=used,
            setup_seconds=setup_seconds,
            warnings=[note for note in notes if note not in run.warnings],
            forecasts=forecasts,
            validation=validation,
        )
        notes.add(failed_pictures)
    if validation:
        on_root(comm, lambda: discard_folds(out))
    if target == out:
        on_root(comm, lambda: discard_unfinished(out))
    else:
        say(f"The earlier result stays in {out}.")
    if result.status == "interrupted":
        say("Add --resume, in place of any --overwrite, to continue this run.")
    say(f"Result: {target / 'report.html' if plots else target}")
    is_whole = len(forecasts) == len(built.forecasts) and bool(validation) == bool(partition)
    return 0 if result.converged and is_whole else 1


validate = solve


def simulate(path: Path, out: Path, overwrite: bool) -> int:
    """``femsesop simulate``."""

    def prepare() -> None:
        if case.ert and out.suffix.lower() in (".csv", ".vtu"):
            raise fs.InputError(f"{out}: a survey is written in the unified format. Call it .dat")
        if not case.ert and out.suffix.lower() not in (".csv", ".vtu"):
            raise fs.InputError(f"{out}: simulate writes .csv (readings) or .vtu (a field)")
        if out.exists() and not overwrite:
            raise fs.InputError(f"{out} exists. Choose another name, or add --overwrite")
        make_writable(out.parent)

    case = read_case(path, output=out.resolve())
    on_root(MPI.COMM_WORLD, prepare)
    with noting() as notes:
        names, remarks = write_data(case, out)
        notes.add(remarks)
    say(f"Wrote {listing(names)} to {out}")
    return 0


def check(path: Path) -> int:
    """``femsesop check``."""
    with noting() as notes:
        built = assemble(read_case(path))
        notes.add([*built.notes, *built.problem.compiled.notes])
        taylor, gap = fs.taylor_test(built.problem), fs.adjoint_test(built.problem)
    passed = [taylor.passed, gap <= _ADJOINT_TOLERANCE]
    first, second = ("passed" if each else "FAILED" for each in passed)
    order = f"of order {taylor.order:.2f}" if math.isfinite(taylor.order) else "at rounding level"
    say(f"{path} is valid.")
    say(f"Taylor test {first}: the remainder is {order}.")
    say(f"Adjoint test {second}: the relative gap is {gap:.1e}.")
    if _ADJOINT_TOLERANCE < gap < _PERHAPS_ROUNDING:
        say(
            "So small a gap may be rounding error. If a state has a large constant level, such as "
            "a head above the sea, let it be the change from that level and check again."
        )
    return 0 if all(passed) else 1


def mesh(path: Path, tags: Path | None, json: bool) -> int:
    """``femsesop mesh``."""
    facts = describe(fs.read_mesh(path, tags=tags))
    if json:
        say(dumps(facts, indent=2))
        return 0
    groups = facts.pop("tags")
    for key, value in facts.items():
        say(f"{key:<10} {value:.12g}" if isinstance(value, float) else f"{key:<10} {value}")
    kinds = {0: "points", 1: "edges", facts["dimension"] - 1: "facets", facts["dimension"]: "cells"}
    say("tags" if groups else "tags       none")
    for tag in groups:
        number = "" if tag["number"] is None else tag["number"]
        say(f"  {number:>6}  {tag['name'] or '':<20} {tag['count']:>9} {kinds[tag['dimension']]}")
    return 0


def schema() -> int:
    """``femsesop schema``."""
    say(dumps(json_schema(), indent=2))
    return 0
