"""The section [unknown] of a case file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from femsesop.case.schema._time import Steps
from femsesop.case.schema._values import (
    RESERVED,
    CaseSection,
    Exponent,
    FieldFile,
    OrderedTags,
    Piece,
    Pieces,
    Positive,
    TimedFormula,
    as_file,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula, check_name, components
from femsesop.case.syntax._toml import FormulaField, Infinity, Integer, Number
from femsesop.fem.definition._unknown import PenaltyName

_FOR_FIELDS = ("degree", "penalty", "norm", "gauge", "known", "background", "length")

_Numbers = Annotated[list[FormulaField], Field(min_length=1)]
_Value = Annotated[TimedFormula | FieldFile | Pieces | _Numbers, BeforeValidator(as_file)]
_Field = Annotated[TimedFormula | FieldFile | Pieces, BeforeValidator(as_file)]
_Bound = TimedFormula | Infinity | Pieces | list[FormulaField | Infinity]


class PriorSection(CaseSection):
    """A Gaussian prior of the transformed number: of its natural logarithm, if that is sought."""

    mean: Number
    """Its mean."""
    std: Positive
    """Its standard deviation."""


class UnknownSection(CaseSection):
    """What is sought. Write `[[unknown]]` once for each, to seek several at once."""

    name: str
    """`"a"`, `"c"`, `"f"`, `"m"`, `"robin"`, or any name that a formula uses. The names x, y, z, t,
    u, ux, uy, uz, e, pi and those of functions are taken."""
    unit: str | None = None
    """What the report writes after its values, such as `"m²/d"`. Nothing is converted."""
    kind: Literal["field", "constant", "zones", "history"] = "field"
    """A function of the position, a constant, a number for each zone, or a function of time."""
    zones: OrderedTags | None = None
    """For `"zones"`, the cell tags that each have a number of their own."""
    steps: Steps | None = None
    """For `"history"`, a number of equal steps, 20 by default, or the times at which they end."""
    initial: _Value
    """The field at which the iteration starts. An earlier result will do."""
    truth: _Value | None = None
    """A field that is used to simulate data and to report the error, and for nothing else."""
    degree: Annotated[Integer, Field(ge=0, le=1)] = 1
    """1 for a continuous, piecewise linear function, or 0 for a value in each cell."""
    penalty: PenaltyName = "lp"
    """`"lp"` is the SESOP paper's. `"h1"` favours smooth changes, `"tv"` piecewise constant fields,
    and `"sparse"` few departures from `background`. `"matern"` is a Gaussian prior that the data
    choose, and gives error bars."""
    norm: Exponent = 2.0
    """The exponent r in the norm of `"lp"` and `"sparse"`, and of the reported error."""
    gauge: Exponent | None = None
    """The power p of the norm, for `"lp"` without `bounds` and `known`. The default is max(2,
    r)."""
    bounds: Annotated[list[_Bound], Field(min_length=2, max_length=2)] | None = None
    """`[lower, upper]`, each a formula, pieces, `-inf` or `inf`. Every iterate respects them."""
    known: list[Piece] = Field(default_factory=list)
    """Pieces on which the value is fixed."""
    transform: Literal["log", "none"] | None = None
    """`"log"` seeks the logarithm, which the default method does anyway for the names `a` and `m`.
    Without a transform, a step is rejected if it makes an unknown negative that is itself the
    diffusivity or the capacity."""
    background: _Field | None = None
    """The field on which `"lp"`, `"sparse"` and `"matern"` are centred. The default is `initial`,
    but 0 for `"lp"` without a transform."""
    length: Positive | Annotated[list[Positive], Field(min_length=1)] | None = None
    """The distance over which `"h1"` smooths, by default the body's size. For `"matern"`, the
    distance at which the correlation is 0.14, or one for each axis; by default the data choose
    it."""
    scale: Positive | None = None
    """The size of the variations to expect, after the transform; by default it is estimated. It
    balances several unknowns. For `"matern"` it is the standard deviation."""
    prior: PriorSection | None = None
    """For a constant or zones, what is known beforehand, as in `{ mean = 2, std = 0.5 }`. It holds
    for each component or zone. The default is flat within the bounds."""

    @property
    def is_function(self) -> bool:
        """Whether this is a function of the position or of time, and not a few parameters."""
        return self.kind in ("field", "history")

    @property
    def length_of_vector(self) -> int | None:
        """The number of components, if this is a constant that has several."""
        if self.kind == "constant" and isinstance(self.initial, list):
            return len(self.initial)
        return None

    @property
    def symbols(self) -> list[str]:
        """What formulas call it, or each of its components."""
        return components(self.name, self.length_of_vector)

    @property
    def count(self) -> int:
        """How many parameters are sought; 0 for a function."""
        return 0 if self.is_function else len(self.zones or self.symbols)

    def unrecorded(self) -> set[str]:
        if not self.is_function:
            return set(_FOR_FIELDS)
        return {"kind"} if self.kind == "field" else set()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "zones" and not self.zones:
            raise ValueError('zones is missing: the cell tags, as in zones = ["sand", "clay"]')
        if self.kind != "zones":
            self.refuse(["zones"], f'kind = "{self.kind}", only to kind = "zones"')
        if self.kind == "history":
            self.refuse(["known"], "a history, whose bounds can use t")
        else:
            self.refuse(["steps"], f'kind = "{self.kind}", only to kind = "history"')
        if self.is_function:
            self.refuse(["prior"], 'a function, which gets one by penalty = "matern"')
            self._check_penalty()
        else:
            self.refuse(_FOR_FIELDS, f'{self.name}, which has kind = "{self.kind}"')
        lower, upper = self.bounds or (None, None)
        if lower == math.inf or upper == -math.inf:
            raise ValueError("bounds are written [lower, upper]")
        stated = ("initial", self.initial), ("truth", self.truth), ("background", self.background)
        for key, value in (*stated, ("bounds", lower), ("bounds", upper)):
            self._check_value(key, value)
        return self

    def _check_penalty(self) -> None:
        penalty = f'the penalty "{self.penalty}"'
        if self.penalty in ("lp", "tv", "sparse"):
            self.refuse(["length"], penalty)
        if self.penalty in ("h1", "tv"):
            self.refuse(["background"], penalty)
        if self.penalty == "h1" and isinstance(self.length, list):
            raise ValueError(f"{penalty} takes one length, not one for each axis")

    def _check_value(self, key: str, value: Any) -> None:
        if self.kind == "history":
            is_timed = isinstance(value, Formula) and value.variables <= {"t"}
            if not (is_timed or value is None or isinstance(value, float)):
                raise ValueError(f"{key} of {self.name} must be a number or a formula in t alone")
            return
        if "t" in symbols_in(value):
            raise ValueError(f'{key} of {self.name} uses t, which needs kind = "history"')
        if is_listed(value):
            if self.kind == "field":
                raise ValueError(f'{key}: a list of numbers needs kind = "constant" or "zones"')
            if len(value) != self.count or not (self.zones or self.length_of_vector):
                wanted = f", or a list of {self.count}" if self.count > 1 else ""
                raise ValueError(f"{key} of {self.name}: give one number{wanted}")
        elif value is None or self.kind != "constant":
            return
        if any(number_in(each) is None for each in (value if is_listed(value) else [value])):
            raise ValueError(f"{key} of {self.name} must be a number, the same everywhere")


def is_listed(value: Any) -> bool:
    """Whether a value is a list with a number for each component or zone."""
    return isinstance(value, list) and not any(isinstance(each, Piece) for each in value)


def number_in(value: Any) -> float | None:
    """A value as a number, if it is one."""
    if isinstance(value, Formula):
        return value.constant
    return value if isinstance(value, float) else None


def declared_symbols(sections: Any) -> list[str]:
    """What formulas may call the unknowns, from their sections as the file has them.

    Raises:
        ValueError: A name cannot stand in a formula.
    """
    symbols = []
    for keys in sections if isinstance(sections, list) else [sections]:
        if isinstance(keys, dict) and isinstance(name := keys.get("name"), str):
            try:
                check_name(name, RESERVED)
            except ValueError as error:
                raise ValueError(f"[unknown] name: {error}") from None
            initial = keys.get("initial") if keys.get("kind") == "constant" else None
            is_vector = isinstance(initial, list) and dict not in map(type, initial)
            symbols += components(name, len(initial or ()) if is_vector else None)
    return symbols
