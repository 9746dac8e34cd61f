"""The section [pde] of a case file."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from femsesop.case.schema._values import FieldValue, Section, Tags
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import FormulaField, Integer


class Robin(Section):
    """``a ∂u/∂n + coefficient (u - ambient) = value``. Without a coefficient, that is sought."""

    coefficient: FormulaField | None = None
    ambient: FormulaField = Formula(0)
    value: FormulaField = Formula(0)


class Boundary(Section):
    """One [[pde.boundary]] or [[experiment.boundary]]."""

    on: Tags
    dirichlet: FormulaField | None = None
    neumann: FormulaField | None = None
    robin: Robin | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("dirichlet", "neumann", "robin")
        return self

    @property
    def is_sought(self) -> bool:
        """Whether this is a Robin condition that leaves its coefficient open."""
        return self.robin is not None and self.robin.coefficient is None

    @property
    def formulas(self) -> dict[str, Formula]:
        """What the condition states, by key."""
        if self.robin:
            stated = {f"robin.{key}": value for key, value in self.robin}
        else:
            stated = {"dirichlet": self.dirichlet, "neumann": self.neumann}
        return {key: value for key, value in stated.items() if value is not None}


class Pde(Section):
    """[pde]"""

    a: FieldValue = Formula(1)
    b: list[FormulaField] | None = None
    c: FieldValue = Formula(0)
    f: FieldValue = Formula(0)
    degree: Annotated[Integer, Field(ge=1, le=2)] = 1
    boundary: list[Boundary] = Field(default_factory=list)

    def check(self, unknowns: Collection[str]) -> None:
        """Raise ``ValueError`` unless exactly the unknowns are left open."""
        for name in self.given(unknowns):
            raise ValueError(
                f"[pde] {name}: this is the unknown. Remove it here; [unknown] initial is where "
                "it starts"
            )
        sought = [k for k, each in enumerate(self.boundary, 1) if each.is_sought]
        if sought and "robin" not in unknowns:
            raise ValueError(f"[[pde.boundary]] {sought[0]}: robin.coefficient is missing")
        if "robin" in unknowns and not sought:
            raise ValueError(
                '[unknown] name: "robin" needs a [[pde.boundary]] whose robin has no coefficient, '
                "such as robin = { ambient = 0 }"
            )
