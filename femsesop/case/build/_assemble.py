"""From a case file to everything that ``solve`` takes."""

from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import dolfinx

import femsesop as fs
from femsesop.case.build._data import Measurer, widened
from femsesop.case.build._eit import build_eit
from femsesop.case.build._equation import Equation
from femsesop.case.build._mesh import build_domain, coarse_levels
from femsesop.case.build._observations import Sensors, observe, read_sensors
from femsesop.case.schema._case import Case
from femsesop.case.syntax._toml import load
from femsesop.case.build._unknowns import unknown_field
from femsesop.case.build._values import naming
from femsesop.fem.discrete._parallel import from_root


@dataclass(frozen=True)
class Assembled:
    """A case's problem, ready to be solved with the case's [method].

    Attributes:
        problem: The problem.
        truth: The true value of each unknown, for the reported error alone.
        notes: What the user should know about the input.
    """

    problem: fs.Problem
    truth: list[dolfinx.fem.Function] | None = None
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
            measurements.append(measurer.measure(place, experiment, sensors[place]))
            if case.method.name != "adaptive" and measurements[-1].noise == "auto":
                raise fs.InputError(
                    f'the method "{case.method.name}" needs noise as a number, 0 for exact data. '
                    "Only the default method can estimate it"
                )
    coarse = _coarse_problem(case, equation, sensors)
    problem = fs.Problem(equation.model, measurements, norm=case.data.norm, coarse=coarse)
    truth = [unknown_field(each, "truth", domain) for each in case.unknowns if each.truth]
    return Assembled(problem, truth or None, measurer.notes)


def _coarse_problem(
    case: Case, fine: Equation, sensors: dict[str, Sensors | None]
) -> fs.Problem | None:
    if case.method.name != "adaptive":
        return None
    dofs, problem = fine.state.function_space.dofmap.index_map.size_global, None
    assert case.mesh
    for level in coarse_levels(case.mesh, dofs, fine.domain.mesh.topology.dim):
        equation = Equation(case, build_domain(case.mesh, level))
        blanks = []
        for place, experiment in case.experiments.items():
            observation = observe(widened(experiment), equation, sensors[place])
            blanks.append(fs.Measurement(observation, 0.0, given=equation.givens[place]))
        problem = fs.Problem(equation.model, blanks, norm=case.data.norm, coarse=problem)
    return problem
