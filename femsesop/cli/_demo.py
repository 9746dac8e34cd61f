"""``femsesop demo paper``: the four runs of the paper's numerical example."""

import warnings
from itertools import count
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from rich import box
from rich.table import Table

import femsesop as fs
from femsesop.cli._console import progress, say
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._folder import prepare_folder, save_run
from femsesop.driver._run import Run
from femsesop.driver._solve import reconstruct
from femsesop.fem.discrete._parallel import from_root, on_root
from femsesop.io.records._record import read_record
from femsesop.problems import paper_problem

_LEVEL = 5e-4  # the paper's δ, and its tolerance for exact data


class _PaperRun(NamedTuple):
    """One run, with the iterations and the error in per cent that the paper reports for it."""

    method: str
    data: str
    iterations: int
    error: float

    @property
    def label(self) -> str:
        return f"({self.method}) {self.data}"

    @property
    def folder(self) -> str:
        return f"{self.method.lower()}-{self.data}"


_RUNS = [
    _PaperRun("A", "exact", 27, 8.43),
    _PaperRun("B", "exact", 15, 7.90),
    _PaperRun("A", "noisy", 22, 9.70),
    _PaperRun("B", "noisy", 12, 10.19),
]


def demo(name: str, out: Path | None, overwrite: bool, no_plots: bool) -> int:
    """Compute the runs, store each in a result folder, and print them beside the paper's."""
    comm = MPI.COMM_WORLD
    out = out or from_root(comm, lambda: _default_folder(name, overwrite))
    for run in _RUNS:
        prepare_folder(comm, out / run.folder, resume=False, overwrite=overwrite)
    say("Finding c in -Δu + c u = f from u, with r = p = 1.5, s = 5 and c_tc = 0.01.")
    say("(A) is the Landweber-type method, (B) is SESOP with two directions.")
    problems = {"exact": paper_problem(), "noisy": paper_problem(noise=_LEVEL)}
    table = Table("Run", box=box.SIMPLE_HEAD)
    for heading in ("Iterations", "in the paper", "Error", "in the paper"):
        table.add_column(heading, justify="right")
    for run in _RUNS:
        finished = _compute(run, *problems[run.data])
        save_run(finished, out / run.folder, plots=False, title=f"The paper's run {run.label}")
        result = finished.outcome
        if not result.converged:
            say(f"{run.label}: {result.message}")
            return 1
        errors = (f"{error:.2f} %" for error in (100 * result.error, run.error))
        table.add_row(run.label, str(result.iterations), str(run.iterations), *errors)
    say(table)
    if not no_plots:
        on_root(comm, lambda: _draw(out))
    say(f"Results: {out}")
    return 0


def _default_folder(name: str, overwrite: bool) -> Path:
    folders = (Path("results", f"{name}-{k}" if k > 1 else name) for k in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())


def _compute(run: _PaperRun, problem: fs.Problem, truth: object) -> Run:
    method = fs.Landweber() if run.method == "A" else fs.Sesop(directions=2)
    tolerance = _LEVEL if run.data == "exact" else None
    rule = Stopping("discrepancy", method.default_tau(None), tolerance, max_iterations=500)
    # Any warning is in the result folder; the paper's settings are not ours to change.
    with progress(f"{run.label}  ", log=False) as show, warnings.catch_warnings(action="ignore"):
        return reconstruct(problem, method, rule, truth, show)


def _draw(out: Path) -> None:
    """The four runs together, and the last in full. ``femsesop plot`` draws the others."""
    from femsesop.viz._figures import compare
    from femsesop.viz._render import render

    compare({run.label: read_record(out / run.folder) for run in _RUNS}, out / "convergence.png")
    for note in render(out / _RUNS[-1].folder):
        say(f"Note: {note}")
    say(f"Pictures: {out / 'convergence.png'} and {out / _RUNS[-1].folder / 'report.html'}")
