"""From a case file to everything that ``solve`` takes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import femsesop as fs
from femsesop.case.build._data import Measurer, widened
from femsesop.case.build._eit import build_eit
from femsesop.case.build._equation import Equation
from femsesop.case.build._mesh import build_domain, coarse_levels
from femsesop.case.build._observations import Sensors, observe, read_sensors
from femsesop.case.build._readings import observe_reading
from femsesop.case.build._unknowns import unknown_value
from femsesop.case.build._values import naming
from femsesop.case.schema._case import Case
from femsesop.case.syntax._toml import load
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
    """

    problem: fs.Problem
    truth: list[Input] | None = None
    notes: list[str] = field(default_factory=list)


def read_case(path: Path, output: Path | None = None) -> Case:
    """Read and validate a case file on behalf of all ranks. It may name ``output`` as its data."""
    return from_root(MPI.COMM_WORLD, lambda: load(path, Case, output=output))


def assemble(case: Case) -> Assembled:
    """Build the meshes, the model and the measurements. Collective."""
    if case.eit:
        tomography, notes = build_eit(case, case.eit)
        return Assembled(tomography, notes=notes)
    domain = build_domain(case.mesh)
    equation = Equation(case, domain)
    measurer, measurements, sensors = Measurer(case, equation), [], {}
    for place, experiment in case.experiments.items():
        with naming(place):
            sensors[place] = read_sensors(experiment, domain)
            measurements += measurer.measure(place, experiment, sensors[place])
            if case.method.name != "adaptive" and any(m.noise == "auto" for m in measurements):
                raise fs.InputError(
                    f'the method "{case.method.name}" needs noise as a number, 0 for exact data. '
                    "Only the default method can estimate it"
                )
    coarse = _coarse_problem(case, equation, sensors)
    problem = fs.Problem(equation.model, measurements, norm=case.data.norm, coarse=coarse)
    _check_count(case, problem.compiled.data.space.size)
    truth = [unknown_value(case, each, "truth", domain) for each in case.unknowns if each.truth]
    return Assembled(problem, truth or None, [*case.roles.notes(), *measurer.notes])


def _check_count(case: Case, readings: int) -> None:
    if (count := sum(each.count for each in case.unknowns)) > readings:
        names = listing(each.name for each in case.unknowns if each.count)
        raise fs.InputError(
            f"[unknown]: {count} constants are sought ({names}), but from only {readings} "
            f"reading{'s' * (readings > 1)}. Add readings, or fix some of the constants"
        )


def _coarse_problem(
    case: Case, fine: Equation, sensors: dict[str, Sensors | None]
) -> fs.Problem | None:
    # A few numbers take a few derivatives, and their error bars need the exact ones.
    if case.method.name != "adaptive" or all(each.count for each in case.unknowns):
        return None
    dofs, problem = fine.state.function_space.dofmap.index_map.size_global, None
    assert case.mesh
    for level in coarse_levels(case.mesh, dofs, fine.domain.mesh.topology.dim):
        # A mesh that is too coarse for a reading's small region is of no use.
        with suppress(fs.InputError):
            equation = Equation(case, build_domain(case.mesh, level))
            blanks = list(_blanks(case, equation, sensors))
            problem = fs.Problem(equation.model, blanks, norm=case.data.norm, coarse=problem)
    return problem


def _blanks(
    case: Case, equation: Equation, sensors: dict[str, Sensors | None]
) -> Iterator[fs.Measurement]:
    """The case's measurements without their values."""
    for place, experiment in case.experiments.items():
        observations = [observe_reading(each, equation) for each in experiment.reading]
        if experiment.has_main_data:
            observations.insert(0, observe(widened(experiment), equation, sensors[place]))
        yield from (fs.Measurement(each, 0.0, **equation.settings[place]) for each in observations)
