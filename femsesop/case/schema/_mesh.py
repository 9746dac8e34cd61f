"""The [mesh] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from femsesop.case.schema._values import CaseSection, OrderedTags, Positive
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, FormulaField, Integer, Number

_Count = Annotated[Integer, Field(ge=1)]
_Point = Number | list[Number]
# The keys that ``builtin_mesh`` takes as they are, and those that scale with the cells.
PLACE_KEYS = {"cell_type", "lower", "upper", "center", "radius", "towards"}
_SIZE_KEYS = {"cells", "finest", "growth"}
_DRAWING_KEYS = {"outline", "holes", "edges", "extrude", "layers", "open", "reach"}
_Corners = Annotated[list[list[Number]], Field(min_length=2)]


class CircleSection(CaseSection):
    """A circle."""

    center: list[Number]
    """Its centre, `[x, y]`."""
    radius: Positive
    """Its radius."""


class MeshSection(CaseSection):
    """The body. Give `cells` with a `shape` or an `outline`, or give a `file`."""

    shape: Literal["interval", "square", "rectangle", "cube", "box", "disk"] | None = None
    """A built-in shape. Its sides are tagged `left`, `right`, `bottom`, `top`, `front` and `back`,
    and the disk's rim `boundary`."""
    outline: _Corners | None = None
    """The corners of a polygon in their order, as in `[[0, 0], [4, 0], [0, 3]]`, in place of
    `shape`. Its tag is `outline`. Sides on the box around it also have the tags of a box."""
    holes: dict[str, _Corners | CircleSection] = Field(default_factory=dict)
    """Polygons and circles that are cut out, as in `holes.bore = { center = [4, 1], radius = 0.5
    }`. Each name is a boundary tag. In 3D the holes go right through, along z."""
    edges: dict[str, _Corners] = Field(default_factory=dict)
    """Further tags for lines on the boundary or inside, as in `edges.inlet = [[0, 1], [0, 2]]`."""
    extrude: Number | list[Number] | None = None
    """Makes a 3D body of a 2D one: the height above z = 0, or the two ends in z."""
    layers: dict[str, list[Number]] = Field(default_factory=dict)
    """Cell tags for ranges of the last coordinate, as in `layers.clay = [-12, -10]`. The cells
    follow them."""
    open: OrderedTags | None = None
    """The sides beyond which the body goes on, in cells that grow by `growth`. The stated body gets
    the cell tag `near`, and the rest `far`."""
    reach: Positive | None = None
    """How far the body goes on beyond an open side, by default 10,000 times its length."""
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
    regions: dict[str, FormulaField | _Corners | CircleSection] = Field(default_factory=dict)
    """Further cell tags. The cells follow a polygon or a circle, written as for `holes`.
    `regions.clay = "x > 0.5"` tags the cells at whose midpoint the formula is true."""

    @property
    def is_drawn(self) -> bool:
        """Whether the body needs a mesher, and not a grid."""
        has_figures = not all(isinstance(each, Formula) for each in self.regions.values())
        is_layered_disk = self.shape == "disk" and bool(self.layers)
        is_stated = bool(self.outline or self.holes or self.edges) or self.extrude is not None
        return is_stated or has_figures or is_layered_disk

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("shape", "outline", "file")
        if self.file:
            self.refuse(sorted(PLACE_KEYS | _SIZE_KEYS | _DRAWING_KEYS), "a mesh file")
            if self.is_drawn:
                raise ValueError("the cells of a mesh file cannot follow a region; give a formula")
            return self
        self.refuse(["tags"], "a built-in shape")
        if self.cells is None:
            raise ValueError("cells is missing: the number of cells along a side")
        if self.outline:
            self.refuse(["lower", "upper", "center", "radius"], "an outline")
        if self.shape in ("cube", "box"):
            self.refuse(["extrude"], "a box, which is 3D already")
        if self.is_drawn:
            self.refuse(["cell_type"], "a body with an outline, holes, edges or drawn regions")
            if self.shape == "interval":
                raise ValueError("an interval has no holes, edges or drawn regions, only layers")
        return self
