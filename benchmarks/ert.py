"""Resistivity surveys: femsesop beside pyGIMLi, each in a fresh process on one thread.

    python benchmarks/ert.py FOLDER --pygimli /path/to/venv/bin/python [--best]

FOLDER holds the surveys, in the unified format. They are in gimli-org's transform2022 and
timelapseERT. benchmarks/peers.txt says how to install pyGIMLi. Three things are measured:

time      The processor time from the file to the section, without imports. That of femsesop
          includes its error bars. pyGIMLi has its default weight, 20.
misfit    The root mean square of ln(predicted / measured), for a fifth of the readings that the fit
          has not seen. --best gives pyGIMLi the best of the weights 3, 10, 20 and 100.
forward   The relative differences between the two programs' resistances, for a survey's topography
          over uniform and over varying ground. pyGIMLi gets a fine mesh of quadratic cells.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

SURVEYS = ["bedrock.dat", "MuldaA-2008-05-09.data"]
MEASURES = ["time", "misfit", "forward"]
DEFAULT_WEIGHT, WEIGHTS = 20, [3, 10, 20, 100]
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BERT", "GIMLI")}


def held_out(count: int) -> np.ndarray:
    is_held = np.zeros(count, dtype=bool)
    is_held[np.random.default_rng(0).permutation(count)[: count // 5]] = True
    return is_held


def misfit(predicted: np.ndarray, measured: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.log(np.abs(predicted / measured)) ** 2)))


def grounds(electrodes: np.ndarray) -> dict[str, Any]:
    """Resistivities as functions of x and z: uniform, and a conductor in a gradient."""
    along, heights = electrodes[np.argsort(electrodes[:, 0])].T
    length = np.ptp(along)

    def varying(x: np.ndarray) -> np.ndarray:
        across, depth = (
            (x[0] - along.mean()) / length,
            (np.interp(x[0], along, heights) - x[1]) / length,
        )
        return 100 * np.exp(
            np.tanh(4 * depth) - np.exp(-((across / 0.2) ** 2) - (depth / 0.15) ** 2)
        )

    return {"uniform": lambda x: np.full(x.shape[1], 100.0), "varying": varying}


def with_femsesop(measure: str, path: Path, _: float) -> Any:
    import femsesop as fs
    from femsesop.problems import ErtProblem, ResistivityModel, read_survey

    start = time.process_time()
    data = read_survey(path)
    if measure == "time":
        posterior = fs.solve(ErtProblem(data)).posterior
        _ = posterior.lower, posterior.upper
        return time.process_time() - start
    if measure == "misfit":
        is_held = held_out(len(data))
        problem, test = ErtProblem(data.take(~is_held)), data.take(is_held)
        model, rows = problem.model, test.quadrupoles
        apparent = model.apparent_resistivities(fs.solve(problem).unknown, rows)
        return misfit(apparent / model.geometric_factors(rows), test.resistances())
    model, rows = ResistivityModel.of(data), data.quadrupoles
    return {
        name: list(model.apparent_resistivities(ground, rows) / model.geometric_factors(rows))
        for name, ground in grounds(model.ground.electrodes).items()
    }


def with_pygimli(measure: str, path: Path, weight: float) -> Any:
    import pygimli as pg
    from pygimli.physics import ert

    pg.setThreadCount(1)
    start = time.process_time()
    data = pg.DataContainerERT(str(path))
    if np.ptp(pg.z(data)):  # Its sections have the height as y.
        data.setSensorPositions([[p[0], p[2]] for p in data.sensorPositions()])
    if measure == "forward":
        electrodes = np.array(data.sensorPositions())[:, :2]
        area = (np.ptp(electrodes[:, 0]) / len(electrodes)) ** 2
        mesh = pg.meshtools.createParaMesh(
            data, paraDX=0.25, paraMaxCellSize=area, boundary=10, quality=33
        )
        centres, found = np.array(mesh.cellCenters()).T, {}
        for name, ground in grounds(electrodes).items():
            made = ert.simulate(mesh.createP2(), data, ground(centres), calcOnly=True, sr=False)
            found[name] = list(made["u"] / made["i"])
        return found
    if not data.haveData("k"):
        data["k"] = ert.createGeometricFactors(data, skipCache=True)
    if not data.haveData("rhoa"):
        data["rhoa"] = data["r"] * data["k"]
    fitted, is_held = pg.DataContainerERT(data), held_out(data.size())
    if measure == "misfit":
        fitted.remove(is_held)
    manager = ert.ERTManager(fitted)
    manager.invert(lam=weight)
    if measure == "time":
        return time.process_time() - start
    whole = ert.ERTManager(data)
    whole.setData(data)
    whole.setMesh(manager.mesh)
    predicted = np.array(whole.fop.response(manager.inv.model))
    if not np.allclose(predicted[~is_held], manager.inv.response, rtol=1e-3):
        raise SystemExit("pyGIMLi's second forward operator does not reproduce its fit")
    return misfit(predicted[is_held], np.array(data["rhoa"])[is_held])


PROGRAMS = {"femsesop": with_femsesop, "pygimli": with_pygimli}


def in_fresh_process(
    python: str, program: str, measure: str, path: Path, weight: float = DEFAULT_WEIGHT
) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        job = json.dumps([program, measure, str(path.resolve()), weight, str(answer)])
        command = [python, str(Path(__file__).resolve()), "--job", job]
        done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{program} has failed on {path}:\n{done.stderr[-2000:]}")
        return json.loads(answer.read_text())


def compare(measure: str, path: Path, peer: str, weights: list[int]) -> str:
    ours = in_fresh_process(sys.executable, "femsesop", measure, path)
    if measure == "misfit":
        theirs, best = min(
            (in_fresh_process(peer, "pygimli", measure, path, w), w) for w in weights
        )
        return f"femsesop {ours:.2%}, pyGIMLi {theirs:.2%} with the weight {best}"
    theirs = in_fresh_process(peer, "pygimli", measure, path)
    if measure == "time":
        return f"femsesop {ours:.1f} s, pyGIMLi {theirs:.1f} s, ratio {ours / theirs:.2f}"
    differences = {name: np.abs(np.divide(ours[name], theirs[name]) - 1) for name in ours}
    return "; ".join(
        f"{name} ground: median {np.median(each):.2%}, at most {each.max():.2%}"
        for name, each in differences.items()
    )


def main() -> None:
    if sys.argv[1:2] == ["--job"]:
        program, measure, path, weight, answer = json.loads(sys.argv[2])
        Path(answer).write_text(json.dumps(PROGRAMS[program](measure, Path(path), weight)))
        return
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pygimli", default=sys.executable, help="the Python that has pyGIMLi")
    parser.add_argument("--surveys", nargs="+", default=SURVEYS, help="lines, with their errors")
    parser.add_argument("--measures", nargs="+", default=MEASURES, choices=MEASURES)
    parser.add_argument("--best", action="store_true", help="try pyGIMLi with four weights")
    options = parser.parse_args()
    weights = WEIGHTS if options.best else [DEFAULT_WEIGHT]
    for name in options.surveys:
        for measure in options.measures:
            found = compare(measure, options.folder / name, options.pygimli, weights)
            print(f"{name}, {measure}: {found}", flush=True)


if __name__ == "__main__":
    main()
