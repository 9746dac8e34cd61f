"""Where a case's boundary conditions hold, and what they would silently undo."""

import math
from itertools import combinations

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._pde import BoundarySection
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._values import naming
from femsesop.fem.discrete._parallel import anywhere

# A source may miss the boundary by this share of the largest coordinate.
_ROUNDING = 1e-10


def check_conditions(case: Case, surface: fs.Domain) -> None:
    """Every tag exists, and in no experiment does a facet have two conditions."""
    comm = surface.mesh.comm

    def locate(place: str, condition: BoundarySection) -> tuple[str, BoundarySection, np.ndarray]:
        with naming(place):
            facets, tags = surface.facets(condition.on), ", ".join(condition.on)
            is_insulated = condition.neumann is not None and condition.neumann.constant == 0
            # Symmetry itself holds the radial component, and lets nothing through.
            is_radial = condition.formulas == {"dirichlet[0]": Formula(0)}
            is_implied = is_insulated or is_radial
            if case.is_axisymmetric and not (anywhere(comm, facets.size) or is_implied):
                raise fs.InputError(
                    f'"{tags}" is the axis, where a condition has no area to act on. Remove it. '
                    "A well or a heater there is a [[pde.source]], or a hole with a radius"
                )
        return f"{place} (on {tags})", condition, facets

    stated = [(each.state, each.on) for each in case.conditions]
    shared = [
        locate(f"{case.boundary_section(state)} {k}", each)
        for state in case.states
        for k, each in enumerate((each for each in case.conditions if each.state == state), 1)
    ]
    for place, experiment in case.experiments.items():
        own = [locate(f"{place} boundary", each) for each in experiment.boundary]
        conditions = shared + [each for each in own if (each[1].state, each[1].on) not in stated]
        for (first, one, some), (second, other, more) in combinations(conditions, 2):
            if _compete(one, other) and anywhere(comm, np.isin(some, more)):
                raise fs.InputError(f"{first} and {second} overlap. Give each place one condition")


def _compete(one: BoundarySection, other: BoundarySection) -> bool:
    """Whether two conditions cannot share a facet. A load may act on the free components."""
    if one.state != other.state:
        return False
    if one.on == other.on and (one.dirichlet is None) == (other.dirichlet is None):
        return True
    loads = [bool(each.given(["neumann", "robin", "absorbing"])) for each in (one, other)]
    is_whole = any(each.holds(None) and not each.has_free_components for each in (one, other))
    return all(loads) or is_whole or any(one.holds(k) and other.holds(k) for k in range(3))


def idle_sources(case: Case, surface: fs.Domain) -> list[str]:
    """A note on each point source that a Dirichlet condition swallows."""
    sources = [each for one in case.experiments.values() for each in one.sources(case.sources)]
    whole = [each for each in case.conditions if each.holds(None) and not each.has_free_components]
    mesh, notes = surface.mesh, []
    size = max(mesh.comm.allgather(np.abs(mesh.geometry.x).max(initial=0.0)))
    for state, at in dict.fromkeys((each.state, tuple(each.at)) for each in sources):
        if not all(isinstance(each, float) for each in at):
            continue
        if not (held := [tag for each in whole if each.state == state for tag in each.on]):
            continue
        facets = surface.facets(held)
        points = np.tile(np.pad(np.array(at, dtype=float), (0, 3 - len(at))), (facets.size, 1))
        squares = dolfinx.geometry.squared_distance(mesh, mesh.topology.dim - 1, facets, points)
        if anywhere(mesh.comm, math.sqrt(squares.min(initial=math.inf)) <= _ROUNDING * size):
            notes.append(
                f"The source at {list(at)} has no effect on {state}, because a Dirichlet condition "
                "holds there."
            )
    return notes
