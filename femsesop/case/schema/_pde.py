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
_Velocity = Annotated[list[ModelFormula], BeforeValidator(_as_components, str | _Vector)]
_Matrix = Annotated[list[_Vector], Field(min_length=1)]


class TensorPiece(Piece):
    """A piece of the diffusivity."""

    value: Annotated[ModelFormula | _Vector | _Matrix, BeforeValidator(_as_components)]  # type: ignore[assignment]
    """A formula, a list of formulas for the diagonal, or a symmetric matrix."""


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
    """The condition a ∂u/∂n + α (u − w) = g."""

    coefficient: ModelFormula | None = None
    """The transfer coefficient α. Without it, α is the unknown `"robin"`."""
    ambient: ModelFormula = Formula(0)
    """The ambient value w."""
    value: ModelFormula = Formula(0)
    """The right-hand side g."""


class Boundary(Section):
    """A condition on a boundary: one of `dirichlet`, `neumann` and `robin`."""

    on: Tags
    """The boundary's tag, or `"all"`."""
    dirichlet: ModelFormula | None = None
    """The value of u."""
    neumann: ModelFormula | None = None
    """The inflow a ∂u/∂n."""
    robin: Robin | None = None
    """An inflow that depends on u, such as a transfer of heat to the surroundings."""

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
    """A point source, which adds `rate` · δ(x − `at`) to f."""

    at: Point
    """The source's position."""
    rate: Annotated[ModelFormula, BeforeValidator(as_model_file)]
    """The inflow, so a well that pumps has a negative rate. It may use unknown constants, t and
    histories."""

    def check(self, numbers: Collection[str]) -> None:
        """Raise ``ValueError`` unless the rate is one number at any time."""
        for name in sorted(symbols_in(self.rate) - {"t", *numbers}):
            raise ValueError(
                f"the rate of the source at {self.at} uses {name}, but can hold only unknowns "
                'with kind = "constant" or "history"'
            )


class Pde(Section):
    """The equation −div(a∇u) + b·∇u + c u = f.

    A coefficient that is left out is the unknown of its name, if there is one.
    """

    m: ModelField | None = None
    """With `[time]`, the capacity in the term m ∂u/∂t. It is a positive field, 1 by default."""
    a: _Conductivity = Formula(1)
    """The diffusivity. It is a field, a list of formulas for the diagonal such as `["k", "k/10"]`,
    or a symmetric matrix as a list of rows."""
    b: _Velocity | None = None
    """The velocity, with a formula for each axis. Advection is not stabilised, so keep the cells
    smaller than 2a/‖b‖."""
    c: ModelField = Formula(0)
    """The reaction rate, a field."""
    f: ModelField = Formula(0)
    """The source term, a field."""
    degree: Annotated[Integer, Field(ge=1, le=2)] = 1
    """The polynomial degree of the state u."""
    axisymmetric: bool = False
    """Whether the mesh is a section of a body of revolution, with x as the radius."""
    guess: FieldValue | None = None
    """The field at which Newton's method starts, if a formula uses u. The default is the middle of
    the range of the Dirichlet and ambient values, or 1 if there are none."""
    boundary: list[Boundary] = Field(default_factory=list)
    """The boundary conditions. A boundary that is not named has zero flux."""
    source: list[Source] = Field(default_factory=list)
    """The point sources."""

    def unrecorded(self) -> set[str]:
        return set() if self.axisymmetric else {"axisymmetric"}
