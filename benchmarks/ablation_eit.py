"""The sources of error in impedance tomography, by the score of the images without each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from eit import LEVELS, challenge, demo, measured, simulated

from femsesop.problems.eit import _whitening
from femsesop.problems.eit._sources import error_sources

INDEPENDENT = ["noise floor", "relative noise", "stray currents", "common mode"]
SHARED = ["reference", "contacts", "channel offsets", "injection gains", "channel gains"]
SHARED += ["electrode gains"]


def scaled(factors: dict[str, float]) -> Callable[..., Any]:
    """``error_sources`` with the deviations of some sources multiplied."""

    def sources(*arguments: Any) -> Any:
        independent, shared, fixed = error_sources(*arguments)
        return (
            [factors.get(k, 1) ** 2 * c for k, c in zip(INDEPENDENT, independent, strict=True)],
            [factors.get(k, 1) * patterns for k, patterns in zip(SHARED, shared, strict=True)],
            factors.get("fitted gains", 1) * fixed,
        )

    return sources


def main(seeds: range, folder: Path | None) -> None:
    """Print the mean score of simulated tanks, and of measured ones at one level each."""
    groups = {"simulated": simulated(seeds)}
    if folder:
        groups["measured"] = measured(folder)[:: len(LEVELS) + 2]
    names = [*INDEPENDENT, *SHARED, "fitted gains"]
    variants = {"as it is": {}} | {f"without {name}": {name: 0.0} for name in names}
    variants["white noise alone"] = dict.fromkeys(names[2:], 0.0)
    variants |= {f"all sizes × {factor}": dict.fromkeys(names, factor) for factor in (0.3, 3)}
    print("Mean score:", ", ".join(f"{len(cases)} {name} tanks" for name, cases in groups.items()))
    for label, factors in variants.items():
        with patch.object(_whitening, "error_sources", scaled(factors)):
            means = [np.mean([score(*each) for each in cases]) for cases in groups.values()]
        print(f"{label:26}", *(f"{mean:.3f}" for mean in means), flush=True)


def score(level: int, truth: np.ndarray, data: tuple) -> float:
    """The challenge's score of one tank's image."""
    injections, channels, voltages, reference = data
    voltages = challenge.at_level(voltages, injections, level)
    image, _ = demo.reconstruct(injections, channels, voltages, reference)
    return challenge.score(truth, demo.segment(image))
