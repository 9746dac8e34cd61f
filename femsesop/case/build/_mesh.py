"""The mesh of a case, and its finer and coarser relatives."""

import math
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

import femsesop as fs
from femsesop.case.build._values import naming
from femsesop.case.schema._mesh import PLACE_KEYS, MeshSection
from femsesop.case.syntax._formula import Formula
from femsesop.fem.restatement._boxes import coarsenings
from femsesop.io.meshes._request import SHAPE_DIMENSION
from femsesop.io.meshes._sizing import GROWTH

# With fewer cells across, a disk is too far from round to stand in for a finer one.
_FEWEST_CELLS = 4


def build_domain(section: MeshSection | None, level: int = 0) -> fs.Domain:
    """The mesh, refined ``level`` more times, or coarsened if that is negative."""
    assert section, "only a generated tank does without [mesh]"
    refine = section.refine + level
    regions = {name: partial(_holds, formula) for name, formula in section.regions.items()}
    with naming("[mesh]"):
        if section.file:
            return fs.read_mesh(section.file, refine=refine, tags=section.tags, regions=regions)
        assert section.shape
        keys = section.model_dump(include=PLACE_KEYS) | _sizes(section, 2 ** max(-refine, 0))
        return fs.builtin_mesh(section.shape, refine=max(refine, 0), regions=regions, **keys)


def _sizes(section: MeshSection, factor: int) -> dict[str, Any]:
    """The keys that make the cells of a shape so many times larger."""
    assert section.shape and section.cells
    counts = section.cells if isinstance(section.cells, list) else [section.cells]
    cells = [max(round(count / factor), min(count, _FEWEST_CELLS)) for count in counts]
    finest, growth = section.finest, section.growth
    if section.towards:
        growth = min(factor * (growth or GROWTH[SHAPE_DIMENSION[section.shape]]), 1)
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
        return not section.regions or bool(build_domain(section, level))
    except fs.InputError:
        return False
