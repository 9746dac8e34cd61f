"""From the section [eit] to a problem."""

from mpi4py import MPI

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._eit import ArrayFile, EitSection
from femsesop.case.translation._mesh import case_domain
from femsesop.case.translation._values import naming
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import from_root
from femsesop.io._text import listing
from femsesop.io.tables._arrays import read_array
from femsesop.problems import EitProblem, tank_mesh


def build_eit(case: Case, section: EitSection) -> tuple[EitProblem, list[str]]:
    """The problem, and notes on what was estimated on the way. Collective."""
    tags = section.electrodes
    electrodes = range(1, tags + 1) if isinstance(tags, int) else tags
    arrays = from_root(MPI.COMM_WORLD, lambda: _read_arrays(section, len(electrodes)))
    if case.mesh:
        domain = case_domain(case)
    else:
        assert section.tank
        with naming("[eit.tank]"):
            in_ring = len(electrodes) // len(section.tank.rings or [None])
            domain = tank_mesh(electrodes=in_ring, **section.tank.model_dump())
    options = {"inclusions", "penalty", "length", "model_error", "degree"}
    with naming("[eit]"):
        problem = EitProblem(
            domain,
            electrodes,
            *arrays,
            petsc_options=case.petsc_options,
            **section.model_dump(include=options, exclude_none=True),
        )
    return problem, _notes(problem, "reference" if section.reference else "voltages")


def _read_arrays(section: EitSection, electrodes: int) -> list[Array]:
    arrays = []
    for key in ("injections", "channels"):
        with naming(f"[eit] {key}"):
            pattern = _read(getattr(section, key))
            if electrodes not in pattern.shape:
                raise fs.InputError(
                    f"the shape is {pattern.shape}, but each of the {electrodes} electrodes needs "
                    "a row"
                )
            arrays.append(pattern if len(pattern) == electrodes else pattern.T)
    shape = arrays[0].shape[1], arrays[1].shape[1]
    for key in ("voltages", "reference"):
        if source := getattr(section, key):
            with naming(f"[eit] {key}"):
                arrays.append(_arranged(_read(source), shape, section.rows))
    return arrays


def _read(source: ArrayFile) -> Array:
    values = np.atleast_2d(read_array(source.file, source.variable))
    if values.ndim > 2:
        raise fs.InputError(f"{source.file}: a matrix is needed, not the shape {values.shape}")
    return values


def _arranged(values: Array, shape: tuple[int, int], rows: str | None) -> Array:
    """One row an injection. A single row or column lists one injection after the other."""
    if 1 in values.shape and values.size == shape[0] * shape[1]:
        return values.reshape(shape, order="F" if rows == "channels" else "C")
    layouts = {"injections": values, "channels": values.T}
    fitting = [each for key, each in layouts.items() if each.shape == shape and rows in (None, key)]
    if len(fitting) == 2:
        raise fs.InputError('the matrix is square, so say rows = "injections" or "channels"')
    if not fitting:
        raise fs.InputError(
            f"the shape {values.shape} does not fit {shape[0]} injections and {shape[1]} channels"
            + (f' with rows = "{rows}"' if rows else "")
        )
    return fitting[0]


def _notes(problem: EitProblem, fitted: str) -> list[str]:
    notes = [
        f"A conductivity of {problem.background:.4g} and contact impedances from "
        f"{problem.contact.min():.2g} to {problem.contact.max():.2g} fit the {fitted} best."
    ]
    if problem.suspect.any():
        channels = [str(k + 1) for k in np.flatnonzero(problem.suspect.any(axis=0))]
        notes.append(
            f"The others contradict {problem.suspect.sum()} of the voltages, which get almost no "
            f"weight. Their channels: {listing(channels)}."
        )
    return notes
