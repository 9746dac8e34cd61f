"""How often the intervals of a buried disk, and of a leak, hold the truth.

    python benchmarks/shape_coverage.py [disk | leak] [DRAWS] [CELLS]

Every draw has its own noise, and its own start anywhere in the body.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
import buried_disk

LEAK, LEAK_NOISE = {"sx": 0.31, "sy": -0.42, "q": 2.0}, 2e-3


def disks(cells: int, starts: np.ndarray) -> Iterator[fs.Problem]:
    """The data come from a finer mesh that follows the disk."""
    readings = buried_disk.exact_readings(2 * cells)
    for seed, (x, y) in enumerate(starts):
        yield buried_disk.build(cells, readings, seed, buried_disk.START | {"cx": x, "cy": y})


def leaks(cells: int, starts: np.ndarray) -> Iterator[fs.Problem]:
    """The data are Green's function of the unit disk."""
    domain = fs.polygon_mesh(fs.Circle((0, 0), 1), cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    sx, sy, q = constants = [fem.Constant(domain.mesh, 1.0) for _ in LEAK]
    unknowns = [fs.Unknown(c, name=name) for c, name in zip(constants, LEAK, strict=True)]
    form, held = ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, fs.Dirichlet(0.0, domain.facets("all"))
    model = fs.Model(form, u, unknowns, [held], sources=[fs.PointSource([sx, sy], q)])
    z, at = 0.8 * np.exp(2j * np.pi * np.arange(12) / 12), complex(LEAK["sx"], LEAK["sy"])
    exact = LEAK["q"] / (2 * np.pi) * np.log(np.abs((1 - z * at.conjugate()) / (z - at)))
    for seed, start in enumerate(starts):
        sx.value, sy.value = start
        noisy = np.random.default_rng(seed).normal(exact, LEAK_NOISE)
        yield fs.Problem(
            model, fs.Measurement(fs.Points(u, np.c_[z.real, z.imag]), noisy, LEAK_NOISE)
        )


def main(kind: str = "disk", draws: str = "100", cells: str = "48") -> None:
    """Print a line for each unknown."""
    problems, truth = (disks, buried_disk.TRUTH) if kind == "disk" else (leaks, LEAK)
    radii, turns = np.random.default_rng(1).random((2, int(draws)))
    starts = 0.7 * np.sqrt(radii) * np.exp(2j * np.pi * turns)
    rows = []
    for problem in problems(int(cells), np.c_[starts.real, starts.imag]):
        with warnings.catch_warnings(action="ignore"):
            found = fs.solve(problem, starts=1, intervals="linear", mesh_error=False).estimates
        pairs = [(found[name], true) for name, true in truth.items()]
        rows.append([(e.lower <= true <= e.upper, (e.value - true) / e.std) for e, true in pairs])
        if MPI.COMM_WORLD.rank == 0:
            print("errors in deviations:", *(f"{z:+.2f}" for _, z in rows[-1]), flush=True)
    for name, (covered, errors) in zip(truth, np.transpose(rows, (1, 2, 0)), strict=True):
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"{name}: covered in {covered.sum():.0f} of {len(rows)}; median error "
                f"{np.median(errors):+.2f} and largest {np.abs(errors).max():.1f} deviations"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
