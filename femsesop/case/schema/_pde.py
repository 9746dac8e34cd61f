"""The section [pde] of a case file."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from femsesop.case.schema._values import (
    FieldFile,
    FieldValue,
    ModelField,
    ModelFormula,
    Piece,
    Point,
    Section,
    Tags,
    as_model_file,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import Integer, declared

SOUGHT_ROBIN = Formula("robin", ["robin"])


def _as_components(value: Any, info: ValidationInfo) -> Any:
    """Take the name of a vector of unknowns for the list of its components."""
    if not isinstance(value, str):
        return value
    return [each for each in declared(info) if each.startswith(f"{value.strip()}[")] or value


_Vector = Annotated[list[ModelFormula], Field(min_length=1)]
_Matrix = Annotated[list[_Vector], Field(min_length=1)]


class TensorPiece(Piece):
    """A piece of the conductivity."""

    value: Annotated[ModelFormula | _Vector | _Matrix, BeforeValidator(_as_components)]  # type: ignore[assignment]


_Conductivity = Annotated[
    FieldFile
    | ModelFormula
    | Annotated[list[TensorPiece], Field(min_length=1)]
    | _Vector
    | _Matrix,
    BeforeValidator(as_model_file),
    BeforeValidator(_as_components),
]


class Robin(Section):
    """``a ∂u/∂n + coefficient (u - ambient) = value``. Without a coefficient, that is sought."""

    coefficient: ModelFormula | None = None
    ambient: ModelFormula = Formula(0)
    value: ModelFormula = Formula(0)


class Boundary(Section):
    """One [[pde.boundary]] or [[experiment.boundary]]."""

    on: Tags
    dirichlet: ModelFormula | None = None
    neumann: ModelFormula | None = None
    robin: Robin | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("dirichlet", "neumann", "robin")
        if "u" in symbols_in(self.dirichlet):
            raise ValueError("dirichlet gives u its value, so it cannot use u")
        return self

    @property
    def is_sought(self) -> bool:
        """Whether this is a Robin condition that leaves its coefficient open."""
        return self.robin is not None and self.robin.coefficient is None

    @property
    def formulas(self) -> dict[str, Formula]:
        """What the condition states, by key."""
        if self.robin:
            return {f"robin.{key}": value or SOUGHT_ROBIN for key, value in self.robin}
        stated = {"dirichlet": self.dirichlet, "neumann": self.neumann}
        return {key: value for key, value in stated.items() if value is not None}


class Source(Section):
    """One [[pde.source]], or an item of an experiment's ``source``."""

    at: Point
    rate: Annotated[ModelFormula, BeforeValidator(as_model_file)]

    def check(self, numbers: Collection[str]) -> None:
        """Raise ``ValueError`` unless the rate is one number at any time."""
        for name in sorted(symbols_in(self.rate) - {"t", *numbers}):
            raise ValueError(
                f"the rate of the source at {self.at} uses {name}, but can hold only unknowns "
                'with kind = "constant" or "history"'
            )


class Pde(Section):
    """[pde]"""

    m: ModelField | None = None
    a: _Conductivity = Formula(1)
    b: Annotated[list[ModelFormula], BeforeValidator(_as_components)] | None = None
    c: ModelField = Formula(0)
    f: ModelField = Formula(0)
    degree: Annotated[Integer, Field(ge=1, le=2)] = 1
    axisymmetric: bool = False
    guess: FieldValue | None = None
    boundary: list[Boundary] = Field(default_factory=list)
    source: list[Source] = Field(default_factory=list)

    def unrecorded(self) -> set[str]:
        return set() if self.axisymmetric else {"axisymmetric"}
