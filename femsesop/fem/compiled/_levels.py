"""The coarser meshes of one run: stated by the user, or made by rediscretising the problem."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

import dolfinx

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._compile import Compiled
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.discrete._inputs import preserved, storage
from femsesop.fem.forward._coarse import CoarseForward
from femsesop.fem.forward._protocol import Forward, Simulation, compile_model
from femsesop.fem.priors._variables import Variables
from femsesop.fem.rediscretisation._boxes import coarser_boxes
from femsesop.fem.rediscretisation._other_mesh import OtherMesh
from femsesop.fem.rediscretisation._rediscretise import mesh_of, rediscretise


class Levels:
    """Nothing is built before it is needed.

    Args:
        compiled: The problem, whose Functions and Constants hold their initial values now.
        automatic: Whether to take derivatives from coarser meshes that the user has said nothing
            of. Multigrid may use them in any case.

    Attributes:
        stated: The number of levels that the user has asked for.
    """

    def __init__(self, compiled: Compiled, automatic: bool) -> None:
        self._compiled, self._definitions = compiled, {0: compiled.definition}
        self._makers: list[Callable[[], dolfinx.mesh.Mesh]] = []
        for mesh in compiled.meshes or ():
            target = OtherMesh(mesh_of(compiled.definition), mesh)  # refuses an unsuitable one
            self._makers.append(partial(getattr, target, "mesh"))
        self.stated = len(compiled.coarse) + len(self._makers)
        # Of the meshes that are made here, every other one is built only if a run gets to it.
        self._stride = 1 if self.stated else 2
        if automatic:
            self._makers += self._unasked
        overwritten = compiled.simulation.overwritten if self._makers else ()
        self._initial = {item: storage(item).copy() for item in overwritten}

    def __bool__(self) -> bool:
        return bool(self._makers or self._compiled.coarse)

    def coarser(self, mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh | None:
        """The mesh for the multigrid of one of the run's, if there is any."""
        stated = [each.definition for each in self._compiled.coarse[::-1]]
        makers = [partial(mesh_of, each) for each in stated] or self._makers or self._unasked
        with suppress(InputError):  # a CustomModel has no mesh
            for depth, definition in [*self._definitions.items(), *enumerate(stated, 1)]:
                if mesh_of(definition) is mesh and depth < len(makers):
                    return makers[min(self._main(depth) + self._stride, len(makers)) - 1]()
        return None

    def forwards(
        self, fine: Forward, variables: Variables, context: SolverContext
    ) -> list[Forward]:
        """What stands in for the fine forward map on each level, the coarsest first."""

        def stand_in(coarse: Callable[[], tuple[Simulation, Sequence[Any]]]) -> Forward:
            nodes, sizes = [v.support.nodes for v in variables], [v.size for v in variables]
            return CoarseForward(coarse, nodes, sizes, self._compiled.simulation.readings, context)

        levels = [fine]
        for depth in range(1, len(self._makers) + 1):
            rediscretised = stand_in(partial(self._rediscretised, depth))
            levels.append(_Tentative(rediscretised, levels[-1]))
        stated = [stand_in(partial(_as_stated, each)) for each in self._compiled.coarse]
        return [*stated, *levels[:0:-1]]

    def _rediscretised(self, depth: int) -> tuple[Simulation, Sequence[Any]]:
        with preserved(self._initial):
            for item, values in self._initial.items():
                storage(item)[...] = values
            definition = self._definition(depth)
        return compile_model(definition.model, definition.measurements), _unknowns(definition)

    def _definition(self, depth: int) -> ProblemDefinition:
        """It is made from a level above, which has fewer values to carry over than the first."""
        if depth not in self._definitions:
            finer = self._definition(self._main(depth - 1))
            pairs = zip(_unknowns(finer), self._compiled.supports, strict=True)
            sought = [item for item, each in pairs if each.nodes and each.nodes.are_all]
            target = OtherMesh(mesh_of(finer), self._makers[depth - 1](), sought)
            self._definitions[depth] = rediscretise(finer, target)
        return self._definitions[depth]

    def _main(self, depth: int) -> int:
        """The nearest level at or above this one that is never passed over."""
        return depth - depth % self._stride

    @cached_property
    def _unasked(self) -> list[Callable[[], dolfinx.mesh.Mesh]]:
        definition = self._compiled.definition
        if self._compiled.meshes is None:
            with suppress(InputError):
                makers = coarser_boxes(mesh_of(definition), definition.takes_many_solves)
                return [cache(make) for make in makers]
        return []


class _Tentative:
    """A coarser level. If it fails, say for a region that it lacks, the next finer takes over."""

    def __init__(self, coarse: Forward, finer: Forward) -> None:
        self._coarse: Forward | None = coarse
        self._finer = finer

    def linearize(self, values: Array) -> Linearization:
        if self._coarse:
            with suppress(InputError, EvaluationError), warnings.catch_warnings(action="ignore"):
                return self._coarse.linearize(values)
            self._coarse = None
        return self._finer.linearize(values)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        return self._finer.states(values)


def _as_stated(coarse: Compiled) -> tuple[Simulation, Sequence[Any]]:
    return coarse.simulation, _unknowns(coarse.definition)


def _unknowns(definition: ProblemDefinition) -> list[Any]:
    return [each.function for each in definition.model.unknowns]
