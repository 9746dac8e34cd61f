"""Scores and times of demos/ktc2023.py at all seven levels.

    python benchmarks/eit.py DATA            the training targets in the folder DATA, masked
    python benchmarks/eit.py --simulated 21  random tanks, each at one level in turn

A time covers one whole target, from the mesh to the segmentation, once the forms are compiled.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import ktc2023 as demo
import ktc2023_challenge as challenge
import ktc2023_simulation as simulation

LEVELS = range(1, 8)
SECONDS = 20


def measured(folder: Path) -> list[tuple]:
    """The level, the truth and the data of every training target at every level."""
    targets = [
        (demo.load(path, "truth")[0], demo.read_target(folder / path.name.replace("true", "data")))
        for path in sorted(folder.glob("true*.mat"))
    ]
    return [(level, *target) for target in targets for level in LEVELS]


def simulated(seeds: range) -> list[tuple]:
    """The same for random tanks, with a new instrument after each round of the levels."""
    cases = []
    for number, seed in enumerate(seeds):
        if number % len(LEVELS) == 0:
            tank = simulation.SimulatedTank(seed)
        truth, voltages = tank.target(seed)
        data = simulation.INJECTIONS, simulation.CHANNELS, voltages, tank.reference
        cases.append((LEVELS[number % len(LEVELS)], truth, data))
    return cases


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("data", metavar="DATA", type=Path, nargs="?")
    source.add_argument("--simulated", type=int, metavar="COUNT", default=len(LEVELS))
    parser.add_argument("--picture", type=Path, help="draw all images, one column a level")
    arguments = parser.parse_args()
    cases = measured(arguments.data) if arguments.data else simulated(range(arguments.simulated))
    if not cases:
        parser.error("there are no targets with a truth")
    demo.reconstruct(*cases[0][2])  # compiles the forms

    lines, rows = -(-len(cases) // len(LEVELS)), []
    figure = Figure(figsize=(1.5 * len(LEVELS), 1.65 * lines), layout="constrained")
    for level, truth, (injections, channels, voltages, reference) in cases:
        voltages = challenge.at_level(voltages, injections, level)
        start = np.array([time.perf_counter(), time.process_time()])
        image, _ = demo.reconstruct(injections, channels, voltages, reference)
        classes = demo.segment(image)
        seconds = np.array([time.perf_counter(), time.process_time()]) - start
        rows.append((level, challenge.score(truth, classes), *seconds))
        axes = figure.add_subplot(lines, len(LEVELS), len(rows))
        axes.set_title(f"level {level}: {rows[-1][1]:.2f}", fontsize=9)
        demo.draw(axes, image, classes, truth)
    if arguments.picture:
        figure.savefig(arguments.picture, dpi=90)

    levels, scores, wall, processor = np.transpose(rows)
    print("level  mean   each target")
    for level in np.unique(levels):
        own = scores[levels == level]
        print(f"{level:5.0f}  {own.mean():.3f} ", *(f"{score:.3f}" for score in own))
    print(f"  all  {scores.mean():.3f}")
    for name, times in (("wall", wall), ("processor", processor)):
        print(f"{name} seconds a target: median {np.median(times):.1f}, most {times.max():.1f}")
    return int(processor.max() > SECONDS)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
