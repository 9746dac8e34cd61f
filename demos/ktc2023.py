"""Image the water tanks of the Kuopio Tomography Challenge 2023.

    python demos/ktc2023.py IN OUT    each IN/dataN.mat, with IN/ref.mat, to OUT/N.mat and OUT/N.png
    python demos/ktc2023.py           a simulated tank, to results/ktc2023

docs/eit.md says where to download the data. If IN holds trueN.mat, the score is printed.
"""

import argparse
import re
import sys
from pathlib import Path

from mpi4py import MPI

import ktc2023_challenge as challenge
import numpy as np
import scipy.io
from ktc2023_challenge import CONDUCTIVE, ELECTRODES, RADIUS, RESISTIVE, WIDTH
from matplotlib.figure import Figure
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.ndimage import label, maximum_filter

import femsesop as fs
from femsesop.problems import EitProblem, tank_mesh

CELLS = 32
# An object ends at this share of the nearby peak, but not below FAINTEST. Specks are dropped.
EDGE, FAINTEST, NEARBY_PIXELS, SPECK_PIXELS = 0.55, 0.3, 41, 100


def reconstruct(injections, channels, voltages, reference):
    """The image of (σ - σ_0) / (σ + σ_0), which is -1 in an insulator and 1 in a metal."""
    tank = tank_mesh(RADIUS, ELECTRODES, WIDTH, cells=CELLS, comm=MPI.COMM_SELF)
    data = injections, channels, voltages, reference
    result = fs.solve(EitProblem(tank, range(1, ELECTRODES + 1), *data, inclusions=True))
    log_contrast = result.unknown
    space = log_contrast.function_space
    triangles = Triangulation(*space.tabulate_dof_coordinates().T[:2], space.dofmap.list)
    image = LinearTriInterpolator(triangles, log_contrast.x.array)(*challenge.pixel_centres())
    return np.tanh(image.filled(0.0) / 2), result


def segment(image):
    """The classes 0, 1 and 2. Objects far from the electrodes are faint, but not smaller."""
    classes = np.zeros(image.shape, dtype=np.uint8)
    for kind, height in ((RESISTIVE, -image), (CONDUCTIVE, image)):
        inside = height > np.maximum(EDGE * maximum_filter(height, NEARBY_PIXELS), FAINTEST)
        objects, _ = label(inside)
        classes[inside & (np.bincount(objects.ravel())[objects] > SPECK_PIXELS)] = kind
    return classes


def draw(axes, image, classes, truth=None):
    """The image with the segmentation's outlines, and the truth's dashed."""
    x, y = challenge.pixel_centres()
    axes.imshow(np.where(np.hypot(x, y) < RADIUS, image, np.nan), cmap="RdBu_r", vmin=-1, vmax=1)
    for each, style in ((classes, "solid"), (truth, "dashed")):
        for kind in (RESISTIVE, CONDUCTIVE):
            if np.any(each == kind):
                axes.contour(each == kind, [0.5], colors="black", linestyles=style, linewidths=0.8)
    axes.set_axis_off()


def process(name, data, out, truth=None):
    """Reconstruct one target and write its files. Returns the score, if there is a truth."""
    image, result = reconstruct(*data)
    classes = segment(image)
    scipy.io.savemat(out / f"{name}.mat", {"reconstruction": classes})
    score = None if truth is None else challenge.score(truth, classes)
    title = f"Target {name}, level {challenge.level_of(data[2])}"
    title += "" if score is None else f", score {score:.3f}"
    print(f"{title} (residual {result.residual:.2f})", flush=True)
    figure = Figure(figsize=(4, 4.2), layout="constrained")
    draw(figure.add_subplot(title=title), image, classes, truth)
    figure.savefig(out / f"{name}.png", dpi=120)
    return score


def load(path, *names):
    """Variables of a MAT file."""
    try:
        content = scipy.io.loadmat(str(path))
    except Exception as error:  # SciPy raises many kinds of error on a damaged file
        raise fs.InputError(f"cannot read {path}: {error}") from None
    if missing := [name for name in names if name not in content]:
        raise fs.InputError(f"{path} has no variable {missing[0]}")
    return [content[name].astype(float) for name in names]


def read_target(path):
    """The injections, channels, voltages and reference of a file dataN.mat."""
    injections, channels, reference = load(path.with_name("ref.mat"), "Injref", "Mpat", "Uelref")
    own, voltages = load(path, "Inj", "Uel")
    shape = injections.shape[1], channels.shape[1]
    if not voltages.size == reference.size == np.prod(shape) or own.shape != injections.shape:
        raise fs.InputError(f"it and ref.mat must hold {shape[0]} × {shape[1]} voltages each")
    voltages = voltages.reshape(shape)
    used = np.isfinite(voltages).any(axis=1)
    if not np.array_equal(np.sign(own[:, used]), np.sign(injections[:, used])):
        raise fs.InputError("its injections are not those of ref.mat")
    voltages[used] *= (injections[:, used].max(axis=0) / own[:, used].max(axis=0))[:, None]
    return injections, channels, voltages, reference.reshape(shape)


def read_truth(path):
    """The true classes, or None. A faulty file costs the score alone."""
    if not path.exists():
        return None
    try:
        (truth,) = load(path, "truth")
        if truth.shape == (challenge.PIXELS,) * 2:
            return truth
        print(f"No score: the truth in {path} has the shape {truth.shape}", file=sys.stderr)
    except fs.InputError as error:
        print(f"No score: {error}", file=sys.stderr)
    return None


def measured(folder, out):
    """Process every target of a folder. One that cannot be read does not hold up the others."""
    names = [re.fullmatch(r"data(\d+)\.mat", path.name) for path in folder.glob("*")]
    names = sorted((match[1] for match in names if match), key=int)
    if not names:
        raise fs.InputError(f"there is no file such as data1.mat in {folder}")
    out.mkdir(parents=True, exist_ok=True)
    scores, status = [], 0
    for name in names:
        path, truth = folder / f"data{name}.mat", read_truth(folder / f"true{name}.mat")
        try:
            scores.append(process(name, read_target(path), out, truth))
        except fs.InputError as error:
            print(f"{path}: {error}", file=sys.stderr)
            status = 2
    if scores := [score for score in scores if score is not None]:
        print(f"Total score {sum(scores):.3f}, mean {np.mean(scores):.3f}")
    return status


def simulated(out):
    """Process one random tank."""
    from ktc2023_simulation import CHANNELS, INJECTIONS, SimulatedTank

    out.mkdir(parents=True, exist_ok=True)
    tank = SimulatedTank()
    truth, voltages = tank.target(0)
    process("simulated", (INJECTIONS, CHANNELS, voltages, tank.reference), out, truth)
    print(f"Picture: {out / 'simulated.png'}")
    return 0


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", metavar="IN", type=Path, nargs="?")
    parser.add_argument("out", metavar="OUT", type=Path, nargs="?", default=Path("results/ktc2023"))
    arguments = parser.parse_args()
    if MPI.COMM_WORLD.rank > 0:  # a tank is too small to share
        return 0
    try:
        if arguments.folder is None:
            return simulated(arguments.out)
        return measured(arguments.folder, arguments.out)
    except (fs.InputError, OSError) as error:
        print(f"ktc2023: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
