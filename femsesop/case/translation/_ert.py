"""From the section [ert] to a problem, or to a simulated survey."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._ert import ErtSection
from femsesop.case.translation._mesh import case_domain
from femsesop.case.translation._values import naming
from femsesop.fem.compiled._prediction import ForecastDefinition
from femsesop.fem.discrete._parallel import from_root, on_root
from femsesop.io.resistivity._unified import write_unified
from femsesop.problems import ErtProblem, ResistivityModel, read_survey
from femsesop.problems.ert._forecast import survey_forecast

_GROUND = {"geometry", "surface", "layers", "regions", "known", "refine"}


def build_ert(case: Case, section: ErtSection, planned: Sequence[Path] = ()) -> ErtProblem:
    """The problem. Its notes on the input are among those of its runs. Collective."""
    mesh = case_domain(case) if case.mesh else None
    keys = _GROUND | {"error", "reciprocal", "scale", "blocky", "robust"}
    with naming("[ert]"):
        return ErtProblem(
            section.file,
            planned=[*(each.survey for each in case.forecast if each.survey), *planned],
            mesh=mesh,
            petsc_options=case.petsc_options,
            prior=section.model_dump(include={"length"}, exclude_none=True),
            **section.model_dump(include=keys),
        )


def ert_forecasts(case: Case, problem: ErtProblem) -> dict[str, ForecastDefinition]:
    """Each by its name. Their surveys are the first of the problem's planned ones."""
    forecasts = {}
    for section, data in zip(case.forecast, problem.planned, strict=False):
        with naming(section.place):
            forecasts[section.name] = survey_forecast(problem, data)
    return forecasts


def simulate_ert(case: Case, section: ErtSection, path: Path) -> tuple[list[str], list[str]]:
    """Write the file's quadrupoles with the truth's resistances, and with any stated error."""
    if section.truth is None:
        raise fs.InputError("[ert]: simulating needs a truth, such as truth = 100")
    if not isinstance(file := section.file, Path):
        raise fs.InputError("[ert]: simulate one file at a time")
    truth = section.truth if isinstance(section.truth, dict) else {"background": section.truth}
    comm, mesh = MPI.COMM_WORLD, case_domain(case) if case.mesh else None
    with naming("[ert]"):
        data = from_root(comm, lambda: read_survey(file, scale=section.scale, measured=False))
        # A finer mesh keeps an inversion of these readings from sharing their errors.
        keys = section.model_dump(include=_GROUND)
        keys["refine"] = section.refine + (mesh is None)
        model = ResistivityModel.of(data, mesh=mesh, petsc_options=case.petsc_options, **keys)
        field = dolfinx.fem.Function(model.resistivity.function_space)
        field.x.array[:] = truth["background"]
        for name, value in (section.known | truth).items():
            if name != "background":
                field.x.array[field.function_space.dofmap.list[model.domain.cells(name), 0]] = value
        values = model.apparent_resistivities(field, data.quadrupoles)
    values *= 1 + (section.error or 0.0) * np.random.default_rng(0).normal(size=len(data))
    simulated = replace(
        data,
        quantity="resistance",
        values=values / model.geometric_factors(data.quadrupoles),
        errors=np.full(len(data), section.error) if section.error else None,
        currents=None,
        factors=None,
        ip=None,
    )
    on_root(comm, lambda: write_unified(path, simulated))
    return [f"{len(data):,} resistances"], [*data.notes, *data.why_dropped(), *model.ground.notes]
