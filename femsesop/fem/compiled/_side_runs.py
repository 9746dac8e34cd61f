"""Side runs on a problem: with some of its measurements, or with other values for them."""

from collections.abc import Mapping
from dataclasses import replace

from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._compile import compile_definition
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.discrete._inputs import assign_values, storage


class SideRuns:
    """Remembers the inputs that a run overwrites, so make it before any evaluation. Collective.

    Its methods change those inputs, and belong inside ``with inversion.preserving()``.
    """

    def __init__(self, inversion: Inversion) -> None:
        self._inversion, overwritten = inversion, inversion.compiled.simulation.overwritten
        self._stated = [(item, storage(item).copy()) for item in overwritten]

    def enter(self, x: Array) -> None:
        """Give the unknowns their values at x, and all other inputs those that the user gave."""
        self._restore()
        for variable, part in self._inversion.variables.parts(x):
            assign_values(variable.unknown.function, variable.decode(part), self._inversion.comm)

    def with_readings(self, chosen: Mapping[int, Array]) -> Inversion:
        """The problem from its start, with the measurements of these numbers and these values."""
        compiled, measurements = self._inversion.compiled, []
        for k, values in chosen.items():
            given, stated = compiled.simulation.readings[k].give(values), compiled.definition
            measurements.append(replace(stated.measurements[k], values=given, noise_seed=None))
        self._restore()
        definition = replace(compiled.definition, measurements=measurements)
        other = compile_definition(definition, meshes=compiled.meshes)
        return Inversion(other, coarsen=bool(self._inversion.levels))

    def _restore(self) -> None:
        for item, values in self._stated:
            storage(item)[...] = values
