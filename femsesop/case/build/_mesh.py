"""The mesh of a case, and its finer and coarser relatives."""

import femsesop as fs
from femsesop.case.build._values import naming
from femsesop.case.schema._mesh import MeshSection

# By dimension, the number of dofs above which derivatives from a coarser mesh save time.
_WORTH_COARSENING = {2: 20_000, 3: 5_000}
_FEWEST_DOFS = 1_500


def build_domain(section: MeshSection | None, level: int = 0) -> fs.Domain:
    """The mesh, refined ``level`` more times, or coarsened if that is negative."""
    assert section, "only a generated tank does without [mesh]"
    refine = section.refine + level
    with naming("[mesh]"):
        if section.file:
            return fs.read_mesh(section.file, refine=refine, tags=section.tags)
        assert section.shape and section.cells
        cells = round(section.cells * 2.0 ** min(refine, 0))
        return fs.builtin_mesh(
            section.shape, cells, refine=max(refine, 0), cell_type=section.cell_type
        )


def coarse_levels(section: MeshSection, dofs: int, dimension: int) -> list[int]:
    """The levels of the coarser meshes that are worth building, the coarsest first."""
    levels, level = [], 0
    while section.coarse and dofs > _WORTH_COARSENING.get(dimension, dofs):
        steps = 2 if dofs >= _FEWEST_DOFS * 4**dimension else 1
        if section.file:
            steps = min(steps, section.refine + level)
        level, dofs = level - steps, dofs // 2 ** (steps * dimension)
        if not steps or dofs < _FEWEST_DOFS:
            break
        levels.append(level)
    return levels[::-1]
