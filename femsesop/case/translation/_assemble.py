"""From a case file to everything that ``solve`` takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.syntax._toml import load
from femsesop.case.translation._blame import check_jumps
from femsesop.case.translation._data import Measurer
from femsesop.case.translation._eit import build_eit
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._errors import selected
from femsesop.case.translation._ert import build_ert, ert_forecasts
from femsesop.case.translation._forecasts import case_forecasts
from femsesop.case.translation._mesh import case_domain, coarse_levels, fixed_surroundings
from femsesop.case.translation._modes import frequencies
from femsesop.case.translation._observations import read_sensors
from femsesop.case.translation._selections import rounded_selections
from femsesop.case.translation._surface import idle_sources
from femsesop.case.translation._timeline import read_timeline
from femsesop.case.translation._unknowns import unknown_value
from femsesop.case.translation._values import naming
from femsesop.driver._mesh_check import When
from femsesop.fem.compiled._prediction import ForecastDefinition
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._parallel import from_root
from femsesop.io._text import listing


@dataclass(frozen=True)
class Assembled:
    """A case's problem, ready to be solved with the case's [method].

    Attributes:
        problem: The problem.
        truth: The true value of each unknown, for the reported error alone.
        notes: What the user should know about the input.
        mesh_error: The argument of ``solve``.
        forecasts: What is to be forecast, by name.
        equation: The model, if the case states its equation.
        measured: Then the measurements of each experiment, by the name that messages give it.
    """

    problem: fs.Problem
    truth: list[Input] | None = None
    notes: list[str] = field(default_factory=list)
    mesh_error: When = False
    forecasts: dict[str, ForecastDefinition] = field(default_factory=dict)
    equation: CaseModel | None = None
    measured: dict[str, list[fs.Measurement]] = field(default_factory=dict)


def read_case(path: Path, output: Path | None = None) -> Case:
    """Read and validate a case file on behalf of all ranks. It may name ``output`` as its data."""
    return from_root(MPI.COMM_WORLD, lambda: load(path, Case, output=output))


def assemble(case: Case, will_be_fitted: bool = True, planned: Sequence[Path] = ()) -> Assembled:
    """Build the meshes, the model and the measurements. Collective.

    A resistivity survey gets the electrodes of the ``planned`` files too.
    """
    if case.ert:
        survey = build_ert(case, case.ert, planned)
        return Assembled(survey, forecasts=ert_forecasts(case, survey))
    if case.eit:
        tomography, notes = build_eit(case, case.eit)
        return Assembled(tomography, notes=notes)
    domain = case_domain(case)
    equation = CaseModel(case, domain, read_timeline(case, domain))
    measurer = Measurer(case, equation)
    measurements = frequencies(case, equation, measurer)
    measured = {}
    for place, experiment in case.experiments.items():
        with naming(place):
            sensors = read_sensors(case, place, domain, equation.timeline)
            sensors = sensors and selected(case, experiment, sensors, domain)
            measured[place] = measurer.measure(place, experiment, sensors)
            measurements += measured[place]
            if case.method.name != "adaptive" and any(m.noise == "auto" for m in measurements):
                raise fs.InputError(
                    f'the method "{case.method.name}" needs noise as a number, 0 for exact data. '
                    "Only the default method can estimate it"
                )
    check_jumps(case, equation, measurements)
    coarse = _coarse_meshes(case, equation)
    problem = fs.Problem(equation.model, measurements, norm=case.norm, coarse=coarse)
    if will_be_fitted:
        _check_count(case, problem.compiled.data.space.size)
    known = [each for each in case.unknowns if each.truth]
    truth = [unknown_value(case, each, "truth", equation.homes[each.name]) for each in known]
    notes = [*case.roles.notes(), *measurer.notes]
    notes += idle_sources(case, equation.surface)
    notes += fixed_surroundings(case)
    notes += rounded_selections(case, equation)
    forecasts, remarks = case_forecasts(case, equation, measured)
    return Assembled(
        problem,
        truth or None,
        notes + remarks,
        _wants_mesh_error(case),
        forecasts,
        equation,
        measured,
    )


def _check_count(case: Case, readings: int) -> None:
    sought = [each for each in case.unknowns if each.count and not each.prior]
    if (count := sum(each.count for each in sought)) > readings:
        names = listing(each.name for each in sought)
        raise fs.InputError(
            f"[unknown]: {count} constants are sought ({names}), but from only {readings} "
            f"reading{'s' * (readings > 1)}. Add readings, or fix some of the constants, "
            "or give them priors"
        )


def _coarse_meshes(case: Case, fine: CaseModel) -> list[fs.Domain] | None:
    """None leaves the choice to ``Problem``, which can coarsen a plain box from a file."""
    assert case.mesh
    # A few parameters take a few derivatives, and their error bars need the exact ones.
    has_stripes = any(not each.count and each.penalty != "matern" for each in case.unknowns)
    if not (case.mesh.coarse and has_stripes and case.method.name == "adaptive"):
        return []
    dofs = fine.state.function_space.dofmap.index_map.size_global
    levels = coarse_levels(case.mesh, dofs, fine.domain.mesh.topology.dim)
    return [case_domain(case, level) for level in reversed(levels)] or None


def _wants_mesh_error(case: Case) -> When:
    """Data that are simulated on the mesh itself share its error."""
    assert case.mesh
    if case.mesh.estimate_error is not None:
        return case.mesh.estimate_error
    experiments = case.experiments.values()
    are_stated = any(each.is_measured for one in experiments for each in one.reading)
    are_foreign = any(each.is_measured or each.formula or each.refine for each in experiments)
    are_foreign |= bool(case.modes and (case.modes.file or case.modes.refine))
    return "auto" if are_stated or are_foreign else False
