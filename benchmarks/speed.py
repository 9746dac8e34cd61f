"""femsesop against dolfinx-adjoint and RegPy, on one core, and a plot of error against time."""

import argparse
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from cases import Case, Survey
from contenders import Contender, Trace, dolfinx_adjoint_lbfgs, femsesop, race, regpy
from matplotlib.figure import Figure

import femsesop as fs

NOISE = 5e-5
# A run is repeated while it has taken less than this many seconds in all. The fastest counts.
REPEAT_BELOW, MOST_ROUNDS = 20, 3


class Race(NamedTuple):
    """A problem by its cells a side, and the settings of RegPy that are best on a small mesh."""

    title: str
    make: Callable[[int], Case]
    cells: int
    weight: float
    rho: float = 0.8


RACES = {
    "paper": Race("The paper's c, {}²", lambda n: Case("c", 2, n).measure(NOISE), 256, 1e-6),
    "a2": Race("Diffusivity, {}²", lambda n: Case("a", 2, n).measure(NOISE), 256, 1e-4),
    "a3": Race("Diffusivity, {}³", lambda n: Case("a", 3, n).measure(NOISE), 48, 1e-4),
    "survey2": Race("Survey, {}²", lambda n: Survey(2, n), 128, 1e-7, 0.5),
    "survey3": Race("Survey, {}³", lambda n: Survey(3, n), 32, 3e-6, 0.5),
}


def contenders(name: str) -> dict[str, Contender]:
    """Who runs."""
    field = {
        "femsesop": femsesop(),
        "femsesop, one mesh": femsesop(coarse=False),
        "dolfinx-adjoint, L-BFGS": dolfinx_adjoint_lbfgs,
        "RegPy, IRGNM": regpy("irgnm", regpar=RACES[name].weight, regpar_step=0.3),
        "RegPy, Newton-CG": regpy("newton", rho=RACES[name].rho),
    }
    return field | ({"The paper's (B)": femsesop(fs.Sesop(2))} if name == "paper" else {})


def fastest(contender: Contender, case: Case, seconds: float) -> Trace:
    """Other work on the machine only ever adds time."""
    traces: list[Trace] = []
    while len(traces) < MOST_ROUNDS and sum(each.rows[-1][0] for each in traces) < REPEAT_BELOW:
        traces.append(race(contender, case, seconds))
    return min(traces, key=lambda each: each.rows[-1][0])


def main(names: list[str], out: Path, seconds: float) -> None:
    """Race on each problem."""
    if not all(map(find_spec, ("dolfinx_adjoint", "regpy"))):
        raise SystemExit("Install the peers: ./run pip install --no-deps -r benchmarks/peers.txt")
    figure = Figure(figsize=(12, 7), layout="constrained")
    for number, name in enumerate(names, 1):
        entry, axes = RACES[name], figure.add_subplot(2, 3, number)
        small, case, title = entry.make(6), entry.make(entry.cells), entry.title.format(entry.cells)
        print(f"\n{title}: seconds, evaluations, error", flush=True)
        traces: dict[str, Trace] = {}
        for label, contender in contenders(name).items():
            race(contender, small, 0.5)  # compiles the forms
            trace = traces[label] = fastest(contender, case, seconds)
            time, error = trace.rows[-1]
            ratio = time / traces["femsesop"].rows[-1][0]
            mark = "" if trace.converged else "  (stopped before the target)"
            print(
                f"  {label:24} {time:7.2f} {len(trace.rows):4} {error:6.2%} {ratio:6.1f}x{mark}",
                flush=True,
            )
            times, errors = zip(*trace.rows, strict=True)
            axes.plot(times, [100 * each for each in errors], ".-", label=label)
        axes.set(title=title, xlabel="seconds", ylabel="error (%)", xscale="log")
        axes.set_ylim(0, 120 * traces["femsesop"].rows[0][1])
    figure.legend(handles=figure.axes[0].lines, loc="center", bbox_to_anchor=(0.85, 0.25))
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "error-against-time.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=RACES, default=list(RACES))
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--seconds", type=float, default=150, help="before a contender is stopped")
    main(**vars(parser.parse_args()))
