"""The one step from a definition to forms, matrices and weighted data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._data import Data
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._unknown import Unknown, names_of
from femsesop.fem.discrete._inputs import is_field
from femsesop.fem.equation._switches import Switches
from femsesop.fem.forward._protocol import Simulation, compile_model
from femsesop.fem.priors._support import Support, support_of


@dataclass(frozen=True, eq=False)
class Compiled:
    """All of a problem that does not depend on the unknowns' values. It serves any number of runs.

    Attributes:
        definition: What it was made from.
        simulation: The model with its observations.
        data: The measured values, as they were at compilation.
        supports: Where each unknown is sought.
        notes: What the user should know about the input.
        coarse: The same on coarser meshes as the user has stated it, the coarsest first.
        meshes: Coarser meshes to rediscretise it on instead, the finest first. None leaves the
            choice.
        least_noise: The δ that the model's own error amounts to, where that is known.
    """

    definition: ProblemDefinition
    simulation: Simulation
    data: Data
    supports: Sequence[Support]
    notes: Sequence[str]
    coarse: Sequence["Compiled"] = ()
    meshes: Sequence[dolfinx.mesh.Mesh] | None = None
    least_noise: float = 0.0

    @property
    def comm(self) -> MPI.Comm:
        """The ranks that share the problem."""
        return self.definition.model.comm

    def give(self, parts: Sequence[Array]) -> list[Any]:
        """This rank's readings of each measurement, as the Functions or arrays that users see."""
        return [own.give(part) for own, part in zip(self.simulation.readings, parts, strict=True)]


def compile_definition(
    definition: ProblemDefinition,
    coarse: Compiled | None = None,
    meshes: Sequence[dolfinx.mesh.Mesh] | None = None,
) -> Compiled:
    """Compile a definition, perhaps above the same one on a coarser mesh. Collective."""
    model, measurements = definition.model, definition.measurements
    simulation = compile_model(model, measurements)
    definition.check_inputs()
    data = Data(model.comm, measurements, simulation.readings, definition.norm)
    named = list(zip(model.unknowns, names_of(model.unknowns), strict=True))
    supports = [support_of(unknown, name, model.comm) for unknown, name in named]
    notes = [*data.notes, *(_between_nodes(name) for each, name in named if _may_overshoot(each))]
    if isinstance(model, Model):
        switches = Switches(model, measurements)
        switches.check_unknowns()
        notes += [*switches.notes(), *model.notes]
    below = [*coarse.coarse, coarse] if coarse else []
    compiled = Compiled(definition, simulation, data, supports, notes, below, meshes)
    if coarse and _layout(coarse) != _layout(compiled):
        raise InputError("a coarse problem needs the same unknowns and observations, in order")
    return compiled


def _layout(compiled: Compiled) -> object:
    unknowns = [(each.kind, len(each.names)) for each in compiled.supports]
    return unknowns, [each.shape for each in compiled.simulation.readings]


def _may_overshoot(unknown: Unknown) -> bool:
    """Beyond degree 1, a polynomial leaves the range of its values at the nodes."""
    is_bounded = any(bound is not None for bound in unknown.bounds)
    return is_bounded and is_field(unknown.function) and unknown.function.ufl_element().degree > 1


def _between_nodes(name: str) -> str:
    return (
        f"The bounds of {name} hold at its nodes only: a polynomial of degree 2 or more can "
        "overshoot them in between. With degree 0 or 1 they hold everywhere."
    )
