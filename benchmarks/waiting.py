"""How long a user waits for the first case, and for the pictures of a large one.

The first case is that of ``femsesop init``, from the command's start to its end. It is set against
a process that only imports DOLFINx, Matplotlib and PyVista. The commands take turns, after a round
that compiles the forms and the bytecode. Pictures are drawn on two cores, so leave two free.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

MOST_IMPORTS = 3
FINE_CELLS = 256
IMPORTS = "from mpi4py import MPI; import dolfinx, matplotlib.pyplot, pyvista"
FEMSESOP = [sys.executable, "-m", "femsesop"]


def seconds(command: list[str], folder: Path) -> tuple[float, float]:
    """The wall time of a command, and the processor time of all its processes."""
    variables = dict(os.environ, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles what it installs
    before, started = os.times(), time.perf_counter()
    subprocess.run(command, cwd=folder, env=variables, check=True, stdout=subprocess.DEVNULL)
    wall, after = time.perf_counter() - started, os.times()
    user = after.children_user - before.children_user
    return wall, user + after.children_system - before.children_system


def solve(case: str, out: str, *flags: str) -> list[str]:
    """The command that solves a case in a folder that does not exist yet."""
    return [*FEMSESOP, "solve", case, "--out", out, *flags]


def summary(result: Path, *, with_pictures: bool) -> dict:
    """A result's summary. A run that lacks the costliest pictures does not count."""
    for name in ("reconstruction.png", "surface.png", "report.html") if with_pictures else ():
        if not (result / name).is_file():
            sys.exit(f"the run wrote no {name}")
    return json.loads((result / "summary.json").read_text())


def first_case(folder: Path, rounds: int) -> float:
    """Print the times of the first case, and return its ratio to the imports."""
    times = []
    for turn in range(rounds + 1):
        commands = {
            "importing the three libraries": [sys.executable, "-c", IMPORTS],
            "the first case, numbers only": solve("case.toml", f"numbers{turn}", "--no-plots"),
            "the first case with its pictures": solve("case.toml", f"whole{turn}"),
        }
        times.append([seconds(command, folder) for command in commands.values()])
        summary(folder / f"whole{turn}", with_pictures=True)
    medians = np.median(times[1:], axis=0)
    print(f"{f'Seconds, median of {rounds}':<34}  wall  processor  wall / imports")
    for name, (wall, processor) in zip(commands, medians, strict=True):
        print(f"{name:<34}{wall:6.2f} {processor:10.2f} {wall / medians[0, 0]:15.2f}")
    return medians[-1, 0] / medians[0, 0]


def fine_case(folder: Path) -> None:
    """Print the time for the pictures of the same case on a fine mesh, against its solve."""
    case = (folder / "case.toml").read_text(encoding="utf-8")
    fine = case.replace("cells = 40", f"cells = {FINE_CELLS}")
    if fine == case:
        sys.exit("the first case no longer has 40 cells")
    (folder / "fine.toml").write_text(fine, encoding="utf-8")
    seconds(solve("fine.toml", "fine_numbers", "--no-plots"), folder)
    seconds(solve("fine.toml", "fine_whole"), folder)
    numbers = summary(folder / "fine_numbers", with_pictures=False)["seconds"]
    whole = summary(folder / "fine_whole", with_pictures=True)["seconds"]
    pictures = whole["output"] - numbers["output"]
    print(
        f"On {FINE_CELLS}²: setup {whole['setup']:.2f} s, solve {whole['solve']:.2f} s, "
        f"numbers {numbers['output']:.2f} s, pictures {pictures:.2f} s. "
        f"The pictures take {pictures / whole['solve']:.1f} times as long as the solve."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("there must be at least one round")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds([*FEMSESOP, "init", "."], folder)
        ratio = first_case(folder, rounds)
        fine_case(folder)
    print(f"The first case takes {ratio:.2f} times the imports; the aim is {MOST_IMPORTS}.")
    return int(ratio > MOST_IMPORTS)


if __name__ == "__main__":
    sys.exit(main())
