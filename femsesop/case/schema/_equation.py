"""The section [[equation]] of a case file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from femsesop.case.schema._pde import BoundarySection, Source
from femsesop.case.schema._values import (
    AXES,
    CaseSection,
    FieldValue,
    ModelField,
    TensorField,
    TensorFormula,
    refuse_normal,
)
from femsesop.case.schema._well import WellSection
from femsesop.case.syntax._formula import Formula, check_name
from femsesop.case.syntax._toml import Integer

# For each ready-made equation: its keys, of which the first is required, and what it defines.
_KEYS = {
    "elasticity": ("young", "poisson", "plane", "density", "thermal_strain"),
    "transport": ("velocity", "diffusion", "dispersivity", "capacity", "stabilise"),
}
_QUANTITIES = {"elasticity": ["stress", "strain"]}


def _as_terms(value: Any) -> Any:
    """A list is a vector, unless it holds a point source."""
    is_sum = isinstance(value, list) and any(isinstance(each, dict) for each in value)
    return value if is_sum else [value]


class EquationSection(CaseSection):
    """The equation −div(flux) = source of one state. Its formulas may use all states."""

    state: str
    """The state's name in formulas."""
    kind: Literal["elasticity", "transport"] | None = None
    """A ready-made equation, to which `flux` and `source` add. `"elasticity"` defines `stress` and
    `strain` for all formulas."""
    vector: bool = False
    """Whether the state has a component for each axis of the mesh. A displacement always has."""
    displacement: bool | None = None
    """Whether this vector is a displacement, which the report draws as a deformed body. That of
    `"elasticity"` always is."""
    degree: Annotated[Integer, Field(ge=1, le=3)] = 1
    """The polynomial degree of the state."""
    flux: TensorFormula = Formula(0)
    """A vector for a scalar state, and a matrix, such as a stress, for a vector."""
    source: Annotated[list[Source | TensorFormula], BeforeValidator(_as_terms, Any)] = Field(
        default_factory=list
    )
    """A formula of the state's shape, which with `[time]` may hold `dt(...)` and `dtt(...)`. A list
    with point sources is a sum, as in `["-dt(u)", { at = [0, 0], rate = 5 }]`."""
    boundary: list[BoundarySection] = Field(default_factory=list)
    """The boundary conditions. A boundary that is not named has flux·n = 0."""
    well: list[WellSection] = Field(default_factory=list)
    """Wells with a radius, a screen, storage and skin, if the state is a head."""
    initial: TensorField | None = None
    """With `[time]`, the state at the start, 0 by default. It may use the unknowns."""
    initial_rate: TensorField | None = None
    """Likewise its rate at the start, if an equation holds `dtt(...)`."""
    guess: FieldValue | None = None
    """The field at which Newton's method starts, for a scalar state. The default is the middle of
    the range of its Dirichlet and ambient values."""
    zero_mean: bool = False
    """Whether a mean of zero fixes the state's level or rigid motion, where no condition does."""
    axisymmetric: bool = False
    """Whether the mesh is a section of a body of revolution, with x as the radius. It holds for all
    equations. Matrices then have a last row and column for the hoop direction."""
    young: ModelField | None = None
    """For `"elasticity"`, Young's modulus."""
    poisson: ModelField | None = None
    """For `"elasticity"`, Poisson's ratio. Only a bar in 1D needs none."""
    plane: Literal["strain", "stress"] | None = None
    """For `"elasticity"` in 2D: `"stress"` for a thin plate, or `"strain"` for a long body."""
    density: ModelField | None = None
    """For `"elasticity"`, the density. Without it, a body in time has no inertia."""
    thermal_strain: ModelField | None = None
    """For `"elasticity"`, the free expansion in each direction, such as `"alpha*(T - 20)"`."""
    velocity: TensorFormula | None = None
    """For `"transport"`, the vector b in capacity ∂c/∂t + b·∇c − div(D∇c) = source."""
    diffusion: TensorField | None = None
    """For `"transport"`, the part of D that needs no flow: a scalar or a matrix."""
    dispersivity: TensorField | None = None
    """For `"transport"`, a length, or the lengths `[along, across]` the flow. Times the speed, it
    adds to D."""
    capacity: ModelField | None = None
    """For `"transport"` with `[time]`, the porosity or retardation factor, 1 by default."""
    stabilise: bool = True
    """For `"transport"`, whether cells with a Péclet number above 1 are stabilised by SUPG."""

    @property
    def is_vector(self) -> bool:
        """Whether the state is a vector, by its kind or as stated."""
        return self.vector or self.kind == "elasticity"

    @property
    def point_sources(self) -> list[Source]:
        """The terms of ``source`` that act at points."""
        return [each for each in self.source if isinstance(each, Source)]

    @property
    def coefficients(self) -> dict[str, Any]:
        """The stated keys of its ready-made equation."""
        return {key: getattr(self, key) for key in self.given(_KEYS.get(self.kind or "", ()))}

    @property
    def in_cells(self) -> list[Any]:
        """All that it states about the inside of the body."""
        return [
            self.flux,
            self.source,
            self.initial,
            self.initial_rate,
            *self.coefficients.values(),
        ]

    @field_validator("initial", mode="before")
    @classmethod
    def _refuse_steady(cls, value: Any) -> Any:
        if value == "steady":
            raise ValueError(
                'all states are steady together, so write initial = "steady" in [time]'
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind, keys in _KEYS.items():
            if kind != self.kind:
                self.refuse(keys, f'an equation without kind = "{kind}"')
            elif not self.given(keys[:1]):
                raise ValueError(f'kind = "{kind}" needs {keys[0]}')
        if self.kind == "transport":
            self.refuse(["flux", "vector"], 'kind = "transport"')
        if not (self.kind or self.given(["flux", "source"])):
            raise ValueError(f"the state {self.state} has no equation: give flux, source or kind")
        if self.is_vector:
            self.refuse(["guess"], "a vector, which starts at zero")
        if self.kind or not self.vector:
            self.refuse(["displacement"], "this state, only to one with vector = true and no kind")
        for each in (*self.boundary, *self.point_sources):
            each.refuse(["state"], "a part of an [[equation]], which names its state itself")
        refuse_normal(self.in_cells)
        return self


def declared_states(sections: Any, taken: list[str]) -> tuple[list[str], list[str]]:
    """The names of the states and of ready-made quantities, from the sections as the file has them.

    Raises:
        ValueError: A name cannot stand in a formula.
    """
    states: list[str] = []
    quantities: list[str] = []
    for number, keys in enumerate(sections if isinstance(sections, list) else [], 1):
        if isinstance(keys, dict) and isinstance(name := keys.get("state"), str):
            try:
                check_name(name, [*AXES, "t", *taken, *states])
            except ValueError as error:
                raise ValueError(f"[[equation]] {number}: state: {error}") from None
            states.append(name)
            quantities += _QUANTITIES.get(str(keys.get("kind")), [])
    # Of two solids, neither has the plain name.
    return states, [each for each in quantities if [*quantities, *states, *taken].count(each) == 1]
