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
    """[mesh]"""

    shape: Literal["interval", "square", "rectangle", "cube", "box", "disk"] | None = None
    cells: _Count | Annotated[list[_Count], Field(min_length=1)] | None = None
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    lower: _Point | None = None
    upper: _Point | None = None
    center: list[Number] | None = None
    radius: Positive | None = None
    towards: list[_Point] | None = None
    finest: Positive | list[Positive] | None = None
    growth: Annotated[Number, Field(gt=0, le=1)] | None = None
    file: CasePath | None = None
    tags: CasePath | None = None
    refine: Annotated[Integer, Field(ge=0)] = 0
    coarse: bool = True
    estimate_error: bool | None = None
    regions: dict[str, FormulaField] = Field(default_factory=dict)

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
