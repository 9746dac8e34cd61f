"""The mesh of a case, and its finer and coarser relatives."""

import math
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._mesh import PLACE_KEYS, CircleSection, MeshSection
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._wells import mesh_wells
from femsesop.fem.rediscretisation._boxes import coarsenings
from femsesop.io.meshes._figures import rectangle
from femsesop.io.meshes._outlines import Disk
from femsesop.io.meshes._polygon import DRAWN_GROWTH
from femsesop.io.meshes._request import SHAPE_DIMENSION, checked_outline
from femsesop.io.meshes._sizing import GROWTH

# With fewer cells across, a disk is too far from round to stand in for a finer one.
_FEWEST_CELLS = 4


def case_domain(case: Case, level: int = 0) -> fs.Domain:
    """The case's mesh with its wells. A fault in a part of the geometry is given its line."""
    assert case.mesh, "only a generated tank does without [mesh]"
    wells = mesh_wells(case)
    keys = {each.key: (*case.keys_of(k), "well", j) for (k, j), each in wells.items()}
    for key, value in case.mesh:
        names = value if isinstance(value, dict) else ()
        keys |= {key: ("mesh", key)} | {f"{key}.{name}": ("mesh", key, name) for name in names}
    try:
        # Only the stated mesh is the user's to mend.
        with warnings.catch_warnings(action="ignore") if level else nullcontext():
            return build_domain(case.mesh, level, list(wells.values()))
    except fs.InputError as error:
        # Such a message begins with the part's key, perhaps after the name of the shape.
        message = str(error)
        for text in (message, message.partition(": ")[2]) if not case.mesh.file else ():
            key, _, cause = text.partition(": ")
            if key in keys:
                raise fs.InputError(f"{case.place_in_file(*keys[key])}: {cause}") from error
        raise fs.InputError(f"[mesh]: {error}") from error


def fixed_surroundings(case: Case) -> list[str]:
    """A note on each unknown field that alone decides a coefficient beyond the open sides."""
    if not (case.mesh and case.mesh.open) or any(each.count for each in case.unknowns):
        return []
    return [
        f"Beyond the open sides, {each.name} keeps its initial value, and a wrong one biases the "
        "result. To fit it too, multiply the field by an unknown constant."
        for each in case.unknowns
        if each.kind == "field" and not case.roles.boundary_of(each.name)
    ]


def build_domain(section: MeshSection, level: int = 0, wells: Sequence[fs.Well] = ()) -> fs.Domain:
    """The mesh, refined ``level`` more times, or coarsened if that is negative."""
    refine = section.refine + level
    is_drawn = section.is_drawn or any(each.at is not None for each in wells)
    regions = {name: _part(each) for name, each in section.regions.items()}
    if section.file:
        return fs.read_mesh(section.file, refine=refine, tags=section.tags, regions=regions)
    keys = _sizes(section, 2 ** max(-refine, 0), is_drawn, bool(wells))
    keys |= {"wells": wells} | section.model_dump(include={"layers", "reach"})
    keys |= {"refine": max(refine, 0), "regions": regions, "open": section.open or ()}
    if is_drawn:
        if section.shape == "interval" or section.cell_type not in (None, "triangle"):
            raise fs.InputError("a well with a centre needs a plan view of triangles")
        holes = {name: _part(each) for name, each in section.holes.items()}
        keys |= _plan(section) | section.model_dump(include={"edges", "towards"})
        return fs.polygon_mesh(holes=holes, **keys)
    assert section.shape
    return fs.builtin_mesh(section.shape, **keys | section.model_dump(include=PLACE_KEYS))


def _part(stated: Any) -> Any:
    """A hole or a region, as Python states it."""
    if isinstance(stated, CircleSection):
        return fs.Circle(stated.center, stated.radius)
    return partial(_holds, stated) if isinstance(stated, Formula) else stated


def _plan(section: MeshSection) -> dict[str, Any]:
    """The outline and the extrusion, which a shape may stand for."""
    if not section.shape:
        return {"outline": section.outline, "extrude": section.extrude}
    place = section.model_dump(include={"lower", "upper", "center", "radius"})
    body = checked_outline(section.shape, **place)
    if isinstance(body, Disk):
        return {"outline": fs.Circle(body.center, body.radius), "extrude": section.extrude}
    ends = [*body.lower[2:], *body.upper[2:]]
    return {
        "outline": rectangle(body.lower[:2], body.upper[:2]),
        "extrude": ends or section.extrude,
    }


def dimension_of(section: MeshSection) -> int:
    """The dimension of a body that comes from no file."""
    return SHAPE_DIMENSION[section.shape or "square"] + (section.extrude is not None)


def _sizes(section: MeshSection, factor: int, is_drawn: bool, has_wells: bool) -> dict[str, Any]:
    """The keys that make the cells of a shape so many times larger."""
    assert section.cells
    counts = section.cells if isinstance(section.cells, list) else [section.cells]
    cells = [max(round(count / factor), min(count, _FEWEST_CELLS)) for count in counts]
    finest, growth = section.finest, section.growth
    if section.towards or section.open or is_drawn or has_wells:
        defaults = DRAWN_GROWTH if is_drawn else GROWTH
        growth = min(factor * (growth or defaults[dimension_of(section)]), 1)
    return {
        "cells": cells,
        "finest": None if finest is None else factor * np.array(finest),
        "growth": growth,
    }


def _holds(condition: Formula, x: np.ndarray) -> np.ndarray:
    values = condition.evaluate(x=x[0], y=x[1], z=x[2])
    return (values != 0) & ~np.isnan(values)


def coarse_levels(section: MeshSection, dofs: int, dimension: int) -> list[int]:
    """The levels of the coarser meshes that are worth building, the coarsest first."""
    levels = coarsenings(dofs, dimension, section.refine if section.file else math.inf)
    negative = (-each for each in levels if section.coarse)
    return list(takewhile(partial(_keeps_its_regions, section), negative))[::-1]


def _keeps_its_regions(section: MeshSection, level: int) -> bool:
    """A thin region may fall between the midpoints of coarser cells."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return not (section.regions or section.is_drawn) or bool(build_domain(section, level))
    except fs.InputError:
        return False
