"""A resistivity survey: a clay lens and bedrock below a slope, with no weight to choose.

Wenner and dipole-dipole readings with 2 % of noise are simulated on a finer mesh, and written as an
instrument's file would be. The inversion gets nothing but that file. The data choose the noise
level and the prior.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import say

import femsesop as fs
from femsesop.problems import ErtProblem, ResistivityModel, read_survey

ERROR, SPACING = 0.02, 2.0


def height(x):
    return 100 - 1.5 * np.tanh((x - 30) / 12)


def truth(x):
    depth = height(x[0]) - x[1]
    bedrock = 1 + np.tanh((depth - 8 + 3 * np.tanh((x[0] - 35) / 10)) / 2)
    clay = np.exp(-(((x[0] - 20) / 8) ** 2) - ((depth - 3) / 1.8) ** 2)
    return 100 * np.exp(bedrock - 1.8 * clay)


def write_survey(path, count, heading, rows):
    """Write the unified format."""
    if MPI.COMM_WORLD.rank == 0:
        electrodes = [f"{x} {height(x)}" for x in SPACING * np.arange(count)]
        readings = [" ".join(f"{value:g}" for value in row) for row in rows]
        lines = [f"{count}", "# x z", *electrodes, f"{len(rows)}", f"# {heading}", *readings]
        path.write_text("\n".join(lines) + "\n")
    MPI.COMM_WORLD.barrier()


def simulate(path, count):
    wenner = [[0, 3 * n, n, 2 * n] for n in range(1, 10)]
    dipoles = [[a, 0, a * (n + 1), a * (n + 2)] for a in (1, 3) for n in range(1, 6)]
    rows = np.vstack([np.arange(count)[:, None] + each for each in wenner + dipoles])
    rows = rows[rows.max(axis=1) < count]
    write_survey(path, count, "a b m n", rows + 1)
    finer = ResistivityModel.of(read_survey(path, measured=False), refine=1)
    resistances = finer.apparent_resistivities(truth, rows) / finer.geometric_factors(rows)
    resistances *= 1 + ERROR * np.random.default_rng(0).normal(size=len(rows))
    write_survey(path, count, "a b m n r", np.column_stack([rows + 1, resistances]))


def main(count=31):
    path = Path("results", "resistivity.dat")
    path.parent.mkdir(exist_ok=True)
    simulate(path, count)
    result = fs.solve(ErtProblem(path), truth=truth)
    result.plot(path.with_suffix(".png"))
    say(f"{path.with_suffix('.png')}: {result.message}")
    return result


if __name__ == "__main__":
    main()
