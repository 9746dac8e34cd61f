"""How often intervals hold the truth, and runs warn, if readings have errors of their own.

Usage: python benchmarks/reading_errors.py [DRAWS]
"""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sensors import NOISE, Decay, covers

FIRST_SEED = 10_000
# The offsets in noise levels, the gains, the share of outliers, and what the fit is told.
CASES = [
    (0, 0.0, 0.0, {}),
    (1, 0.0, 0.0, {}),
    (1, 0.0, 0.0, {"offset": "auto"}),
    (1, 0.0, 0.0, {"offset": NOISE}),
    (100, 0.0, 0.0, {"offset": "free"}),
    (0, 0.0, 0.0, {"offset": "auto"}),
    (0, 0.05, 0.0, {"gain": "auto"}),
    (0, 0.0, 0.05, {}),
    (0, 0.0, 0.05, {"robust": True}),
    (0, 0.0, 0.0, {"robust": True}),
]


def main(draws: int) -> None:
    """Print a row for each case."""
    model = Decay()
    print("offsets, gains, outliers, keys: coverage, std, warned of offsets, of outliers, of else")
    for offset, gain, share, keys in CASES:
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + draws):
            values, rng = model.draw(seed, offset * NOISE, gain), np.random.default_rng([seed, 1])
            values += (rng.random(values.size) < share) * rng.uniform(10, 100, values.size) * NOISE
            result = model.solve(values, **keys)
            told = [[word in each for each in result.warnings] for word in ("offsets", "outlier")]
            others = len(result.warnings) > np.sum(told) or not result.converged
            std = result.estimates["p[1]"].std
            rows.append([np.mean(covers(result)), std, *map(any, told), others])
        print(offset, gain, share, keys, np.mean(rows, axis=0).round(4), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
