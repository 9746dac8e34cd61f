"""The [mesh] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from femsesop.case.schema._values import Section
from femsesop.case.syntax._toml import CasePath, Integer


class MeshSection(Section):
    """[mesh]"""

    shape: Literal["square", "cube", "disk"] | None = None
    cells: Annotated[Integer, Field(ge=1)] | None = None
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    file: CasePath | None = None
    tags: CasePath | None = None
    refine: Annotated[Integer, Field(ge=0)] = 0
    coarse: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("shape", "file")
        if self.file:
            self.refuse(["cells", "cell_type"], "a mesh file")
        else:
            self.refuse(["tags"], "a built-in shape")
            if self.cells is None:
                raise ValueError("cells is missing: the number of cells along a side")
        return self
