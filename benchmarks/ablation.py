"""What each heuristic is worth: the real code runs with one of them taken out at a time.

    python benchmarks/ablation.py [method | states | eit] [--count N] [--data FOLDER]

The seeds are ones that nothing was tuned on. Every figure is a count or an error, never a time.
"""

import argparse
import warnings
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import ablation_eit
import ablation_method
import ablation_states

FIRST_SEED = 20_000
COUNTS = {"method": 48, "states": 240, "eit": 7}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=COUNTS)
    parser.add_argument("--count", type=int, help="the number of random problems")
    parser.add_argument("--data", type=Path, help="the folder of the measured water tanks")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in [given.part] if given.part else COUNTS:
        seeds = range(FIRST_SEED, FIRST_SEED + (given.count or COUNTS[part]))
        if part == "eit":
            ablation_eit.main(seeds, given.data)
        else:
            {"method": ablation_method, "states": ablation_states}[part].main(seeds)
