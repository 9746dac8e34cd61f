"""What "matern" costs with its error bars: 16 wells and 48 sensors, against "h1" without them.

Each run has a process of its own, so that the peak memory is its own. With ``--against FOLDER``,
"h1" comes from the femsesop in that folder, such as a checkout of an earlier release.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
from tomography import Aquifer

import femsesop as fs

NOISE = 0.01


def survey(cells: int) -> tuple[Aquifer, np.ndarray]:
    """The measured aquifer, and its log k: a sum of waves, which is the same on any mesh."""
    rng = np.random.default_rng(0)
    wells = np.stack(np.meshgrid(*[np.linspace(0.125, 0.875, 4)] * 2), axis=-1).reshape(-1, 2)
    aquifer = Aquifer(cells, wells, rng.uniform(0.05, 0.95, (48, 2)))
    # Wave numbers with the spectrum of a Matérn field of length 0.3.
    waves = rng.normal(size=(200, 2)) * np.sqrt(8 / 0.3**2 / rng.chisquare(2, (200, 1)))
    truth = sum(np.cos(aquifer.nodes @ wave + rng.uniform(0, 2 * np.pi)) for wave in waves) / 10
    aquifer.measure(truth, NOISE, rng)
    return aquifer, truth


def measure(penalty: str, cells: int) -> dict[str, Any]:
    """One run, after a small one that compiles the forms."""
    warnings.simplefilter("ignore")
    fs.solve(survey(4)[0].problem(penalty=penalty), max_iterations=1)
    aquifer, truth = survey(cells)
    started, busy = time.perf_counter(), time.process_time()
    result = fs.solve(aquifer.problem(penalty=penalty))
    if penalty == "matern":
        assert result.posterior and result.posterior.lower and result.posterior.upper
    return {
        "unknowns": truth.size,
        "status": result.status,
        "seconds": round(time.perf_counter() - started, 2),
        "CPU seconds": round(time.process_time() - busy, 2),
        "GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2),
        "linearisations": result.linearizations,
        "solves": result.solves,
        "error": round(
            np.linalg.norm(np.log(result.unknown.x.array) - truth) / np.linalg.norm(truth), 3
        ),
    }


def run(penalty: str, cells: int, folder: str | None = None) -> float:
    """Print the row of a run in another process, and return its seconds."""
    command = [sys.executable, __file__, "--one", penalty, str(cells)]
    env = os.environ | ({"PYTHONPATH": folder} if folder else {})
    row = json.loads(subprocess.check_output(command, env=env).splitlines()[-1])
    print(f"{penalty:7}", *(f"{key} {value}" for key, value in row.items()), sep="  ", flush=True)
    return row["seconds"]


def main() -> None:
    """Print the runs and the two ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--cells", nargs=3, type=int, default=[128, 157, 499])
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure(arguments.one[0], int(arguments.one[1]))))
        return
    usual, small, large = arguments.cells
    print(f'Times "h1": {run("matern", usual) / run("h1", usual, arguments.against):.1f}')
    growth = 1 / run("matern", small) * run("matern", large)
    print(f"{((large + 1) / (small + 1)) ** 2:.1f} times the unknowns: {growth:.1f} times as long")


if __name__ == "__main__":
    main()
