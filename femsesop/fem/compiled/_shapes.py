"""Fitted shapes that the mesh cannot show: those without an edge, and those below a cell."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from femsesop.fem.discrete._branches import Branches
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._fractions import WEIGHED_INTEGRALS, entities_of, mesh_of
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._jumps import summands
from femsesop.fem.discrete._level_sets import LevelSets
from femsesop.fem.discrete._parallel import anywhere

# A region that holds less than this share of every cell is too small for the mesh.
_FILLED = 0.99
# A smaller share is rounding.
_TRACE = 1e-9


def shape_notes(forms: Sequence[ufl.Form], names: Mapping[Input, str], t: Any) -> Iterator[str]:
    """Warnings of the shapes that these unknowns give now. Collective.

    A shape that changes with the time ``t`` is not judged, since it may well grow from nothing.
    """
    has_edge: dict[Input, bool] = {}
    for integral, branches in _shapes(forms, names):
        inputs, mesh = inputs_of(branches.levels), mesh_of(integral)
        movers = [each for each in names if each in inputs]
        if t in inputs:
            has_edge |= dict.fromkeys(movers, True)
            continue
        sets = LevelSets(branches, mesh, *entities_of(mesh, integral))
        for each in movers:
            changes = [sets.table(each, index).any() for index in np.ndindex(each.ufl_shape)]
            has_edge[each] = anywhere(mesh.comm, changes) or has_edge.get(each, False)
        largest = np.max(mesh.comm.allgather(sets.table().max(axis=0, initial=0.0)), axis=0)
        if ((largest > _TRACE) & (largest < _FILLED)).any():
            yield (
                f"The shape given by {_listed(movers, names)} is so small or thin that it fills no "
                "cell. The estimates and their error bars then depend on the mesh. Refine it "
                "there, or start from a larger shape."
            )
    if lost := [each for each, found in has_edge.items() if not found]:
        yield (
            f"The shape given by {_listed(lost, names)} has no edge inside the mesh, or is far "
            "smaller than a cell. The data then say nothing of where its edge lies. "
            "Start from a shape whose edge crosses the mesh, and keep it there with bounds."
        )


def _shapes(
    forms: Sequence[ufl.Form], names: Mapping[Input, str]
) -> Iterator[tuple[ufl.Integral, Branches]]:
    for integral in (each for form in forms for each in form.integrals()):
        if integral.integral_type() in WEIGHED_INTEGRALS:
            found = (moving_branches(term, names) for term in summands(integral.integrand()))
            yield from ((integral, each) for each in found if each)


def _listed(items: Sequence[Input], names: Mapping[Input, str]) -> str:
    *first, last = (names[each] for each in items)
    return f"{', '.join(first)} and {last}" if first else last
