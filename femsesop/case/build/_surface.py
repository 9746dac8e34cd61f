"""Where a case's boundary conditions hold, and what they would silently undo."""

import math
from itertools import combinations

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.build._values import naming
from femsesop.case.schema._case import Case
from femsesop.case.schema._pde import Boundary
from femsesop.fem.discrete._parallel import anywhere

# A source may miss the boundary by this share of the largest coordinate.
_ROUNDING = 1e-10


def check_conditions(case: Case, surface: fs.Domain) -> None:
    """Every tag exists, and in no experiment does a facet have two conditions."""
    comm = surface.mesh.comm

    def locate(place: str, condition: Boundary) -> tuple[str, np.ndarray]:
        with naming(place):
            facets, tags = surface.facets(condition.on), ", ".join(condition.on)
            is_insulated = condition.neumann is not None and condition.neumann.constant == 0
            if case.pde.axisymmetric and not (anywhere(comm, facets.size) or is_insulated):
                raise fs.InputError(
                    f'"{tags}" is the axis, where a condition has no area to act on. Remove it. '
                    "A well or a heater there is a [[pde.source]], or a hole with a radius"
                )
        return f"{place} (on {tags})", facets

    stated = [each.on for each in case.pde.boundary]
    shared = [locate(f"[[pde.boundary]] {k}", each) for k, each in enumerate(case.pde.boundary, 1)]
    for place, experiment in case.experiments.items():
        own = [(each.on, locate(f"{place} boundary", each)) for each in experiment.boundary]
        conditions = shared + [located for on, located in own if on not in stated]
        for (first, some), (second, more) in combinations(conditions, 2):
            if anywhere(comm, np.isin(some, more)):
                raise fs.InputError(f"{first} and {second} overlap. Give each place one condition")


def idle_sources(case: Case, surface: fs.Domain, held: list[str]) -> list[str]:
    """A note on each point source that a Dirichlet condition on these tags swallows."""
    sources = [each for one in case.experiments.values() for each in one.sources(case.pde)]
    if not (sources and held):
        return []
    mesh, facets, notes = surface.mesh, surface.facets(held), []
    size = max(mesh.comm.allgather(np.abs(mesh.geometry.x).max(initial=0.0)))
    for at in dict.fromkeys(tuple(each.at) for each in sources):
        points = np.tile(np.pad(at, (0, 3 - len(at))), (facets.size, 1))
        squares = dolfinx.geometry.squared_distance(mesh, mesh.topology.dim - 1, facets, points)
        if anywhere(mesh.comm, math.sqrt(squares.min(initial=math.inf)) <= _ROUNDING * size):
            notes.append(
                f"The source at {list(at)} has no effect on u, because a Dirichlet condition "
                "holds there."
            )
    return notes
