"""What the right penalty, norm or stopping rule gains in the demos, over five noise seeds."""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np

import femsesop as fs
from femsesop.problems import paper_problem

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

from common import l1_error, without_noise_level

SEEDS = range(5)
CELLS = {
    "groundwater": 16,
    "elastography": 8,
    "semilinear": 24,
    "corrosion": 96,
    "inclusions": 48,
    "sources": 48,
    "outliers": 24,
}
# The demo, the argument of its `build`, the plain value and the right one.
CHOICES = [
    ("inclusions", "penalty", "lp", "tv"),
    ("sources", "penalty", "lp", "sparse"),
    ("outliers", "norm", 2, 1.1),
]


def demo(name: str, seed: int, **choice: Any) -> tuple[fs.Problem, Any]:
    """A demo's problem and its truth."""
    module = import_module(name)
    return module.build(CELLS[name], seed, **choice), module.truth


def paper(seed: int, noise_on: Any = "mesh", penalty: str = "h1") -> tuple[fs.Problem, Any]:
    """The paper's noisy problem and its truth."""
    return paper_problem(noise=5e-4, noise_on=noise_on, seed=seed, penalty=penalty)


def run(name: str, problem: fs.Problem, truth: Any, **how: Any) -> tuple[float, float]:
    """The error, as the demo of that name measures it, and the noise level."""
    result = fs.solve(problem, truth=truth, tau=1.01 if name == "outliers" else None, **how)
    return l1_error(result.unknown, truth) if name == "inclusions" else result.error, result.noise


def against_auto(name: str, build: Callable[[int], Any], seed: int) -> tuple[float, float, float]:
    """The error with the true δ, and the ratios that "auto" gives of δ and of the error."""
    problem, truth = build(seed)
    told = run(name, problem, truth)
    auto = run(name, without_noise_level(problem), truth)
    return told[0], auto[1] / told[1], auto[0] / told[0]


def show(label: str, rows: Iterable[Iterable[float]]) -> None:
    """Print the range of each column."""
    columns = np.array(list(rows)).T
    print(f"  {label:14}", *(f"{c.min():6.3f} to {c.max():.3f}" for c in columns), flush=True)


def main() -> None:
    """Print the tables of docs/priors.md."""
    print("The plain error, that with the right choice, and their ratio")
    for name, key, *values in CHOICES:
        errors = [[run(name, *demo(name, s, **{key: v}))[0] for v in values] for s in SEEDS]
        show(name, [(plain, right, right / plain) for plain, right in errors])
    print("The paper's problem: lp, h1, and h1 with the statistical rule")
    settings = [("lp", "discrepancy"), ("h1", "discrepancy"), ("h1", "statistical")]
    for on in ("grid", "mesh"):
        rows = [
            [run("", *paper(s, on, p), stopping=rule)[0] for p, rule in settings] for s in SEEDS
        ]
        show(f"noise on {on}", rows)
    print('The error with the true δ; with "auto", the ratios of δ and of the error')
    builds = {name: partial(demo, name) for name in CELLS if name != "outliers"}
    for name, build in (builds | {"smooth": paper}).items():
        show(name, [against_auto(name, build, seed) for seed in SEEDS])


if __name__ == "__main__":
    main()
