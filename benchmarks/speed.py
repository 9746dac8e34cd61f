"""femsesop against dolfinx-adjoint and RegPy, on one core, and a plot of error against time."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from cases import Case
from contenders import Contender, Trace, dolfinx_adjoint_lbfgs, femsesop, race, regpy
from matplotlib.figure import Figure

import femsesop as fs

NOISE = 5e-5
REFERENCE = "dolfinx-adjoint, L-BFGS"
# Unknown, dimension, cells a side, and the first weight that suits IRGNM best.
PROBLEMS = [("c", 2, 256, 1e-6), ("a", 2, 256, 1e-4), ("a", 3, 48, 1e-4)]


def contenders(name: str, weight: float) -> dict[str, Contender]:
    """Who runs. The peers' settings are the best of a grid, on a small mesh."""
    field = {
        "femsesop": femsesop(coarse=True),
        "femsesop, one mesh": femsesop(),
        REFERENCE: dolfinx_adjoint_lbfgs,
        "RegPy, IRGNM": regpy("irgnm", regpar=weight, regpar_step=0.3),
        "RegPy, Newton-CG": regpy("newton", rho=0.8),
    }
    return field | ({"The paper's (B)": femsesop(fs.Sesop(2))} if name == "c" else {})


def main(out: Path, scale: float, seconds: float) -> None:
    """Race on each problem."""
    if not all(map(find_spec, ("dolfinx_adjoint", "regpy"))):
        raise SystemExit("Install the peers: ./run pip install --no-deps -r benchmarks/peers.txt")
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (name, dimension, cells, weight) in zip(figure.subplots(1, 3), PROBLEMS, strict=True):
        small, case = (Case(name, dimension, n).measure(NOISE) for n in (6, int(scale * cells)))
        title = f"{name} unknown, {case.cells}{'²³'[dimension - 2]}"
        print(f"\n{title}: seconds, evaluations, error", flush=True)
        traces: dict[str, Trace] = {}
        for label, contender in contenders(name, weight).items():
            race(contender, small, 0.5)  # compiles the forms
            trace = traces[label] = race(
                contender, case, seconds * (4 if label == REFERENCE else 1)
            )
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
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=6)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "error-against-time.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--scale", type=float, default=1.0, help="of the cells a side")
    parser.add_argument("--seconds", type=float, default=120, help="before a contender is stopped")
    main(**vars(parser.parse_args()))
