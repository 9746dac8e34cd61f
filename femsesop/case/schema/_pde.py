"""The section [pde] of a case file."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from femsesop.case.schema._values import (
    DECLARING,
    CaseSection,
    FieldFile,
    FieldValue,
    ModelField,
    ModelFormula,
    Piece,
    Point,
    Tags,
    TensorFormula,
    as_model_file,
    refuse_normal,
    symbols_in,
)
from femsesop.case.schema._well import WellSection
from femsesop.case.syntax._formula import Formula, components
from femsesop.case.syntax._toml import Integer, Number, declared, defined, formula_in

SOUGHT_ROBIN = Formula("robin", ["robin"])


def _as_components(value: Any, info: ValidationInfo) -> Any:
    """Take the name of an unknown or a defined vector for the list of its components."""
    if not isinstance(value, str):
        return value
    if (vector := defined(info).get(value.strip())) and vector.length:
        return components(value.strip(), vector.length)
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


class Robin(CaseSection):
    """The condition flux·n + α (u − w) = g. In `[pde]`, flux·n is a ∂u/∂n."""

    coefficient: TensorFormula | None = None
    """The transfer coefficient α. Without it, α is the unknown `"robin"`."""
    ambient: TensorFormula = Formula(0)
    """The ambient value w."""
    value: TensorFormula = Formula(0)
    """The right-hand side g."""


class BoundarySection(CaseSection):
    """A condition on a boundary: one of `dirichlet`, `neumann`, `robin` and `absorbing`.

    A `dirichlet` that leaves components free may have one of the others beside it.
    """

    on: Tags
    """The boundary's tag, or `"all"`."""
    state: str | None = None
    """In an `[[experiment]]` with several states, the one concerned."""
    dirichlet: (
        Annotated[
            list[Literal["free"] | ModelFormula] | ModelFormula, Field(union_mode="left_to_right")
        ]
        | None
    ) = None
    """The state's value. In the list for a vector, `"free"` leaves a component free."""
    neumann: TensorFormula | None = None
    """The value of flux·n: the inflow a ∂u/∂n, or a traction. It may use the outward normal n."""
    robin: Robin | None = None
    """An inflow that depends on u, such as a transfer of heat to the surroundings."""
    storage: ModelFormula | None = None
    """With `[time]`, the capacity of a unit of the boundary's area, such as a water table's
    specific yield. It stands alone, or beside `neumann` or `robin`."""
    absorbing: Literal[True] | None = None
    """With `[frequency]` or `[time]`, waves leave here. The medium beyond is the one on this
    boundary."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.storage is not None:
            self.refuse(["dirichlet"], "a boundary with storage")
            if (self.storage.constant or 0) < 0:
                raise ValueError("storage cannot be negative")
        if self.absorbing:
            self.refuse(["dirichlet", "neumann", "robin", "storage"], "an absorbing boundary")
            return self
        is_optional = self.has_free_components or self.storage is not None
        if not is_optional or len(self.given(["neumann", "robin"])) > 1:
            self.one_of("dirichlet", "neumann", "robin")
        refuse_normal(self.dirichlet)
        if "u" in symbols_in(self.dirichlet):
            raise ValueError("dirichlet gives u its value, so it cannot use u")
        return self

    @property
    def has_free_components(self) -> bool:
        """Whether this is a Dirichlet condition on a part of a vector."""
        return isinstance(self.dirichlet, list) and "free" in self.dirichlet

    def holds(self, component: int | None) -> bool:
        """Whether it gives a Dirichlet value to this component, or for None to any."""
        if isinstance(self.dirichlet, list):
            parts = self.dirichlet if component is None else self.dirichlet[component:][:1]
            return any(each != "free" for each in parts)
        return self.dirichlet is not None

    @property
    def is_sought(self) -> bool:
        """Whether this is a Robin condition that leaves its coefficient open."""
        return self.robin is not None and self.robin.coefficient is None

    @property
    def formulas(self) -> dict[str, Formula]:
        """What the condition states, by key."""
        stated: dict[str, Any] = {"dirichlet": self.dirichlet, "neumann": self.neumann}
        stated["storage"] = self.storage
        if isinstance(self.dirichlet, list):
            stated |= {f"dirichlet[{k}]": each for k, each in enumerate(self.dirichlet)}
        stated |= {f"robin.{key}": value or SOUGHT_ROBIN for key, value in self.robin or ()}
        return {key: value for key, value in stated.items() if isinstance(value, Formula)}


def _as_list(value: Any, info: ValidationInfo) -> Any:
    """On a line, one coordinate is a point. So is the name of a vector."""
    value = _as_components(value, info)
    return [value] if isinstance(value, int | float | str) else value


_Coordinate = Annotated[Formula, formula_in("t", declaring=DECLARING)]


class Source(CaseSection):
    """A point source, which adds `rate` · δ(x − `at`) to f or to `source`."""

    at: Annotated[list[Number | _Coordinate], BeforeValidator(_as_list, Any)]
    """The source's position. A coordinate may be a formula in unknown constants, as in
    `["sx", "sy"]`, and in t and histories."""
    rate: Annotated[TensorFormula, BeforeValidator(as_model_file)]
    """The inflow, so a well that pumps has a negative rate. It may use unknown constants, t and
    histories. For a vector state it is a force."""
    state: str | None = None
    """In an `[[experiment]]` with several states, the one concerned."""

    @property
    def place(self) -> str:
        """Its position, for a message."""
        return str([each.text if isinstance(each, Formula) else each for each in self.at])

    def check(self, numbers: Collection[str]) -> None:
        """Raise ``ValueError`` unless the rate and the position are numbers at any time."""
        refuse_normal([self.rate, self.at])
        for role, value in (("rate", self.rate), ("position", self.at)):
            for name in sorted(symbols_in(value) - {"t", *numbers}):
                raise ValueError(
                    f"the {role} of the source at {self.place} uses {name}, but can hold only "
                    'unknowns with kind = "constant" or "history"'
                )


class PlaneWaveSection(CaseSection):
    """A plane wave that comes in through an absorbing boundary."""

    direction: Point
    """That in which it travels, such as `[1, 0]`."""
    amplitude: ModelFormula = Formula(1)
    """Its complex value at the origin. It may use `omega` and unknown constants."""


class Pde(CaseSection):
    """The equation −div(a∇u) + b·∇u + c u = f.

    A coefficient that is left out is the unknown of its name, if there is one.
    """

    m: ModelField | None = None
    """With `[time]`, the capacity in the term m ∂u/∂t. It is a positive field, 1 by default."""
    a: _Conductivity = Formula(1)
    """The diffusivity. It is a field, a list of formulas for the diagonal such as `["k", "k/10"]`,
    or a symmetric matrix as a list of rows."""
    b: _Velocity | None = None
    """The velocity, with a formula for each axis. Cells longer than 2a/‖b‖ are stabilised by
    SUPG."""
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
    boundary: list[BoundarySection] = Field(default_factory=list)
    """The boundary conditions. A boundary that is not named has zero flux."""
    source: list[Source] = Field(default_factory=list)
    """The point sources."""
    well: list[WellSection] = Field(default_factory=list)
    """Wells with a radius, a screen, storage and skin, if the state is a head."""

    @property
    def state(self) -> str:
        """The state's name, as an [[equation]] has one."""
        return "u"

    @property
    def is_vector(self) -> bool:
        """Never."""
        return False

    @property
    def point_sources(self) -> list[Source]:
        """All of ``source``."""
        return self.source

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_normal([self.m, self.a, self.b, self.c, self.f])
        return self

    def unrecorded(self) -> set[str]:
        return set() if self.axisymmetric else {"axisymmetric"}
