"""The measurements of a case with [modes]."""

from pathlib import Path
from typing import Any

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.translation._data import Measurer
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._values import naming
from femsesop.fem.discrete._parallel import from_root, on_root
from femsesop.fem.forward.modal._receivers import check_frequencies
from femsesop.io.tables._frequencies import read_frequencies
from femsesop.io.tables._writing import write_table

_USUAL_COUNT = 10


def frequencies(case: Case, equation: CaseModel, measurer: Measurer) -> list[fs.Measurement]:
    """The measurement of [modes], if the case has that section."""
    if not (modes := case.modes):
        return []
    with naming("[modes]"):
        if case.method.name != "adaptive" and modes.noise in (None, "auto"):
            raise fs.InputError(f'the method "{case.method.name}" needs noise as a number')
        if not (file := modes.file):
            return [_simulated(case, measurer, modes.count or _USUAL_COUNT)]
        table = from_root(equation.model.comm, lambda: read_frequencies(file, modes.column))
        check_frequencies(table.values, lambda k: f"row {table.rows[k]} of {file.name}")
        if (count := modes.count or table.values.size) > table.values.size:
            raise fs.InputError(f"count is {count}, but {file.name} has {table.values.size} modes")
    measurer.notes += table.notes
    sigma, noise = None if table.sigma is None else table.sigma[:count], modes.noise
    if sigma is not None and noise not in (None, "auto"):
        measurer.notes.append(f"The sigma column of {file.name} replaces the noise {noise:g}.")
        noise = None
    values = table.values[:count]
    return [fs.Measurement(fs.Modes(count), values, noise, sigma=sigma, robust=modes.robust)]


def write_frequencies(case: Case, equation: CaseModel, path: Path) -> tuple[list[str], list[str]]:
    """Write simulated frequencies to a file that [modes] can name, for ``simulate``."""
    modes, comm, measurer = case.modes, equation.model.comm, Measurer(case, equation)
    assert modes
    if path.suffix.lower() != ".csv":
        raise fs.InputError("natural frequencies are no field; write them to a .csv file")
    if not case.unknowns[0].truth:
        raise fs.InputError("[modes]: simulating needs an [unknown] truth")
    count = modes.count or _USUAL_COUNT
    if modes.file and not modes.count and comm.bcast(modes.file.exists()):
        count = np.size(frequencies(case, equation, measurer)[0].values)
    with naming("[modes]"):
        (values,) = fs.Problem(equation.model, _simulated(case, measurer, count)).data
    # Noise may swap two close modes, and a measured list rises all the same.
    column = {modes.column or "frequency": np.sort(values)}
    on_root(comm, lambda: write_table(path, column))
    left_out = ["The shapes of the modes are not written."] if case.experiments else []
    return [*column], measurer.notes + left_out


def _simulated(case: Case, measurer: Measurer, count: int) -> fs.Measurement:
    assert case.modes
    with naming("simulating from the truth"):
        values: Any = fs.predict(measurer.at_truth(case.modes.refine).model, fs.Modes(count))
    noise = case.modes.noise
    seed = measurer.seed(case.modes.seed, noise)
    return fs.Measurement(fs.Modes(count), values, noise, noise_seed=seed)
