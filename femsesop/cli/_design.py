"""``femsesop design``. All ranks run it."""

import math
from pathlib import Path

from mpi4py import MPI

import numpy as np
from rich.table import Table

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.translation._assemble import Assembled, assemble
from femsesop.case.translation._candidates import (
    CandidateTable,
    case_candidates,
    has_planned_readings,
    planned_surveys,
    read_planned_case,
)
from femsesop.cli._console import Notes, noting, progress, say
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._design import Design, design_after_fit, design_before_data
from femsesop.driver._run import Run
from femsesop.driver._solve import reconstruct
from femsesop.fem.discrete._parallel import on_root
from femsesop.io._files import make_writable
from femsesop.io.resistivity._unified import write_unified
from femsesop.io.tables._writing import write_table

_SHOWN = 30


def design(
    path: Path,
    candidates: Path,
    count: int,
    out: Path,
    target: str | None,
    overwrite: bool,
    no_plots: bool,
) -> int:
    """Write the best rows of a table of candidates, and a picture of them."""
    comm, picture = MPI.COMM_WORLD, out.with_suffix(".png")
    case, has_data = read_planned_case(path, candidates)
    is_table = out.suffix.lower() == ".csv"

    def prepare() -> None:
        if not is_table and (not case.ert or out.suffix.lower() == ".png"):
            raise fs.InputError(f"{out}: design writes a .csv file, or with [ert] a survey's file")
        if out.resolve() == candidates.resolve():
            raise fs.InputError(f"{out} holds the candidates. Choose another name")
        for each in [out] if no_plots else [out, picture]:
            if each.exists() and not overwrite:
                raise fs.InputError(f"{each} exists. Choose another name, or add --overwrite")
        make_writable(out.parent)

    on_root(comm, prepare)
    with noting() as notes:
        has_readings = has_data or has_planned_readings(case)
        built = assemble(case, will_be_fitted=False, planned=planned_surveys(candidates))
        table = case_candidates(case, built, candidates, has_readings)
        notes.add([*(built.notes if has_data else []), *table.notes])
        _check_request(built, table, count, target)
        request = table.offered, count, built.forecasts.get(target or "", target)
        if run := _fit(case, built, notes) if has_data else None:
            assert run.inference.posterior
            with run.as_solved():
                chosen = design_after_fit(run.inversion, run.inference.posterior, *request)
        else:
            notes.add(["There is no fit, so this design is for the unknowns' initial values."])
            chosen = design_before_data(built.problem, *request, has_readings)
    rows = np.array(chosen.sensors, dtype=int)
    gains = {"gain (bits)": chosen.gains} | ({f"std of {target}": chosen.std[1:]} if target else {})
    if (survey := table.survey) and not is_table:
        on_root(comm, lambda: write_unified(out, survey.take(rows)))
    else:
        cells = {name: column[rows] for name, column in table.cells.items()}
        on_root(comm, lambda: write_table(out, cells | gains))
    _show(table, chosen, rows, gains, target)
    if not no_plots:
        on_root(comm, lambda: _draw(picture, table, chosen, target))
    say(f"Wrote {out}" + ("" if no_plots else f" and {picture}"))
    return 0


def _check_request(built: Assembled, table: CandidateTable, count: int, target: str | None) -> None:
    """What can be refused before the fit."""
    if not 1 <= count <= (offered := len(next(iter(table.cells.values())))):
        raise fs.InputError(f"--count must be from 1 to the {offered:,} candidates, not {count}")
    names = [*built.forecasts, *(n for each in built.problem.compiled.supports for n in each.names)]
    if target is not None and target not in names:
        known = f"Choose from {', '.join(names)}" if names else "Add a [[forecast]]"
        raise fs.InputError(f"--for {target}: that is no forecast and no parameter. {known}")


def _fit(case: Case, built: Assembled, notes: Notes) -> Run | None:
    """None if the readings are too few for one."""
    sought = sum(each.count for each in case.unknowns if not each.prior)
    if sought > built.problem.compiled.data.space.size:
        return None
    stated, method = case.method, case.method.build()
    rule = Stopping(stated.stopping, method.default_tau(stated.tau), None, stated.max_iterations)
    with progress(log=False) as show:
        run = reconstruct(
            built.problem,
            method,
            rule,
            intervals="linear",
            callback=show,
            report=show.sweep,
            starts=stated.starts,
        )
    notes.add(run.warnings)
    say(f"The fit of the case's own readings: {run.outcome.message}")
    if not run.inference.posterior:
        raise fs.InputError(f"a design needs error bars, but {run.inference.why_not}")
    return run


def _show(
    table: CandidateTable, chosen: Design, rows: np.ndarray, gains: dict, target: str | None
) -> None:
    columns = {name: each[rows] for name, each in table.places.items()} | gains
    shown = Table("order", "candidate", *columns, box=None, pad_edge=False)
    for k, row in enumerate(rows[:_SHOWN]):
        shown.add_row(str(k + 1), str(row + 1), *(f"{each[k]:.4g}" for each in columns.values()))
    say(shown)
    if target:
        before, after = chosen.std[[0, -1]]
        say(f"The standard deviation of {target} goes from {before:.3g} to {after:.3g}.")
    elif math.isfinite(bits := chosen.gains.sum()):
        say(f"Together they add {bits:.3g} bits. Each bit halves the posterior's volume.")
    else:
        say("A gain is infinite if that reading limits what the readings before it leave open.")


def _draw(path: Path, table: CandidateTable, chosen: Design, target: str | None) -> None:
    from femsesop.viz._design import design_figure  # Matplotlib takes a while to load.
    from femsesop.viz._figures import save

    alone = chosen.alone[np.argsort(np.array(chosen.all_sensors, dtype=int))]
    rows = np.array(chosen.sensors, dtype=int)
    save(design_figure(table.places, alone, rows, chosen.gains, chosen.std, target), path)
