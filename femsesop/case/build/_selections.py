"""Conditions that select whole cells or facets by their midpoints, and what that costs."""

from collections.abc import Iterator

import numpy as np
import ufl

from femsesop.case.build._equation import Equation
from femsesop.case.build._observations import entities_of
from femsesop.case.schema._case import Case
from femsesop.case.syntax._formula import Formula
from femsesop.fem.discrete._fractions import volume_note
from femsesop.fem.discrete._regions import Regions


def rounded_selections(case: Case, equation: Equation) -> Iterator[str]:
    """A note on each region, and each reading's `where`, whose size the mesh changes."""
    assert case.mesh
    domain = equation.domain
    for name, condition in case.mesh.regions.items():
        everywhere = domain.mesh.topology.dim, domain.cells()
        yield from _notes(equation, condition, *everywhere, f'the region "{name}"')
    readings = [each for one in case.experiments.values() for each in one.reading if each.where]
    places = dict.fromkeys((each.flux or each.on, each.region, each.where) for each in readings)
    for on, region, where in places:
        assert where
        name = f'a reading\'s where = "{where.text}"'
        yield from _notes(equation, where, *entities_of(domain, on, region, None), name)


def _notes(
    equation: Equation, condition: Formula, dim: int, entities: np.ndarray, name: str
) -> Iterator[str]:
    mesh, scope = equation.domain.mesh, equation.scope
    if tests := scope.edges(condition):
        inside = equation.weighted(ufl.conditional(ufl.ne(scope.symbolic(condition), 0), 1.0, 0.0))
        owned = entities[entities < mesh.topology.index_map(dim).size_local]
        if note := volume_note(Regions(inside, tests, mesh, dim, owned), name):
            yield note
