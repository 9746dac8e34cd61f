"""16 wells and 48 sensors: "h1", and "matern" with its error bars, against an earlier release.

Each run has a process of its own, so that the peak memory is its own. ``--against FOLDER`` names a
checkout of that release. Without it, "matern" is set against today's "h1".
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
from tomography import survey

import femsesop as fs

# Other work on the machine only ever adds time, so the fastest round counts.
ROUNDS = 3


def measure(penalty: str, cells: int) -> dict[str, Any]:
    """One run, after a small one that compiles the forms."""
    warnings.simplefilter("ignore")
    fs.solve(survey(4)[0].problem(penalty=penalty), max_iterations=1)
    aquifer, truth = survey(cells)
    started = time.perf_counter()
    result = fs.solve(aquifer.problem(penalty=penalty))
    if penalty == "matern":
        assert result.posterior and result.posterior.lower and result.posterior.upper
    seconds = time.perf_counter() - started
    error = np.linalg.norm(np.log(result.unknown.x.array) - truth) / np.linalg.norm(truth)
    return {
        "unknowns": truth.size,
        "status": result.status,
        "seconds": round(seconds, 2),
        "GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2),
        "linearisations": result.linearizations,
        "solves": result.solves,
        "error": round(error, 3),
    }


def run(penalty: str, cells: int, folder: str | None = None, rounds: int = 1) -> dict[str, Any]:
    """Print and return the fastest row of some runs in other processes."""
    command = [sys.executable, __file__, "--one", penalty, str(cells)]
    env = os.environ | ({"PYTHONPATH": folder} if folder else {})
    outputs = [subprocess.check_output(command, env=env) for _ in range(rounds)]
    row = min((json.loads(each.splitlines()[-1]) for each in outputs), key=lambda r: r["seconds"])
    label = f"{penalty}, earlier" if folder else penalty
    print(f"{label:12}", *(f"{key} {value}" for key, value in row.items()), sep="  ", flush=True)
    return row


def main() -> None:
    """Print the runs and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--cells", nargs=3, type=int, default=[128, 157, 499])
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure(arguments.one[0], int(arguments.one[1]))))
        return
    usual, small, large = arguments.cells
    h1 = reference = run("h1", usual, rounds=ROUNDS)
    if arguments.against:
        reference = run("h1", usual, arguments.against, ROUNDS)
        speed, solves = reference["seconds"] / h1["seconds"], h1["solves"] / reference["solves"]
        print(f'"h1" is {speed:.1f} times as fast as it was, with {solves:.2f} of the solves')
    ratio = run("matern", usual, rounds=ROUNDS)["seconds"] / reference["seconds"]
    print(f'"matern" takes {ratio:.1f} times as long as that "h1"')
    few, many = run("matern", small), run("matern", large)
    size, seconds = (many[key] / few[key] for key in ("unknowns", "seconds"))
    print(f"{size:.1f} times the unknowns take {seconds:.1f} times as long")


if __name__ == "__main__":
    main()
