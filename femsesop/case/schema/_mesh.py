"""The [mesh] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from femsesop.case.schema._values import Positive, Section
from femsesop.case.syntax._toml import CasePath, FormulaField, Integer, Number

_Count = Annotated[Integer, Field(ge=1)]
_Point = Number | list[Number]
# The keys that ``builtin_mesh`` takes as they are, and those that scale with the cells.
PLACE_KEYS = {"cell_type", "lower", "upper", "center", "radius", "towards"}
_SIZE_KEYS = {"cells", "finest", "growth"}


class MeshSection(Section):
    """The body. Give either `shape` and `cells`, or `file`."""

    shape: Literal["interval", "square", "rectangle", "cube", "box", "disk"] | None = None
    """A built-in shape. Its sides are tagged `left`, `right`, `bottom`, `top`, `front` and `back`,
    and the disk's rim `boundary`."""
    cells: _Count | Annotated[list[_Count], Field(min_length=1)] | None = None
    """The number of cells along the shape's longest side or across the disk, or a number for each
    axis."""
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    """The shape's cells, by default triangles or tetrahedra."""
    lower: _Point | None = None
    """The lower end or corner of the shape, by default 0 on every axis."""
    upper: _Point | None = None
    """The upper end or corner, as in `upper = [3, 1]`, by default 1 on every axis."""
    center: list[Number] | None = None
    """The disk's centre, by default the origin."""
    radius: Positive | None = None
    """The disk's radius, 1 by default."""
    towards: list[_Point] | None = None
    """Points such as wells and sensors, as in `[[0, 0], [30, 0]]`. The shape's mesh is graded
    towards them, and they become vertices."""
    finest: Positive | list[Positive] | None = None
    """The longest edge at those points: one number, or one for each. The default follows from their
    distances."""
    growth: Annotated[Number, Field(gt=0, le=1)] | None = None
    """Further out, an edge's greatest length over its distance from a point. The default is 0.1 in
    1D, 0.15 in 2D and 0.5 in 3D."""
    file: CasePath | None = None
    """A mesh file, in place of `shape`."""
    tags: CasePath | None = None
    """A second file that holds the tags, for XDMF or DOLFIN XML."""
    refine: Annotated[Integer, Field(ge=0)] = 0
    """How often the size of the cells is halved. The tags follow."""
    coarse: bool = True
    """Whether the default method takes cheap derivatives from coarser meshes, if this one is large.
    They are smaller shapes, or the file with fewer refinements."""
    estimate_error: bool | None = None
    """Whether to estimate the mesh's error in the readings. By default it is estimated if that is
    cheap."""
    regions: dict[str, FormulaField] = Field(default_factory=dict)
    """Further cell tags. `regions.clay = "x > 0.5"` tags the cells at whose midpoint the formula is
    true."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("shape", "file")
        if self.file:
            self.refuse(sorted(PLACE_KEYS | _SIZE_KEYS), "a mesh file")
        else:
            self.refuse(["tags"], "a built-in shape")
            if self.cells is None:
                raise ValueError("cells is missing: the number of cells along a side")
        return self
