"""The section [[forecast]] of a case file."""

from collections.abc import Collection, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._pde import BoundarySection, Source
from femsesop.case.schema._reading import Meter, Reading
from femsesop.case.schema._time import Times
from femsesop.case.schema._values import Point, Positive, Quantity, TensorField, symbols_in
from femsesop.case.syntax._toml import CasePath, Integer, Number
from femsesop.io.records._forecasts import check_forecast_names

_SETTING = "f", "boundary", "source"


class ForecastSection(Meter):
    """A quantity to predict from the fit, with intervals. It is written to `forecasts/NAME.csv`.

    Give `points`, or one of `mean`, `integral` and `flux`, or a `quantity` of constants alone.
    With `[ert]`, give a `survey`.
    """

    name: str
    """The name of its file."""
    quantity: Quantity | None = None
    """A formula like that of `[data]`, by default the only state."""
    points: CasePath | Annotated[list[Point], Field(min_length=1)] | None = None
    """Where the quantity is wanted: `[[x, y], ...]`, or a file of coordinates."""
    survey: CasePath | None = None
    """With `[ert]`, a survey's file. Its readings are forecast in the quantity that it holds."""
    snap: Positive | None = None
    """How far outside the mesh a point may lie, to be moved onto it."""
    times: Times | None = None
    """When it is wanted. Every point is read at one time after the other."""
    frequency: Positive | None = None
    """With `[frequency]`, the one at which it is wanted, in hertz."""
    unit: str | None = None
    """The quantity's unit, for the report."""
    noise: Annotated[Number, Field(ge=0)] | None = None
    """The standard deviation of a new reading. The default is that of the fitted readings of the
    same quantity."""
    experiment: Annotated[Integer, Field(ge=1)] | None = None
    """The number of an `[[experiment]]`, whose `f`, `boundary` and `source` are the defaults."""
    f: TensorField | None = None
    """The source term, as in an `[[experiment]]`."""
    boundary: list[BoundarySection] = Field(default_factory=list)
    """Conditions with other values, as in an `[[experiment]]`."""
    source: list[Source] = Field(default_factory=list)
    """Point sources that act beside those of the equation, and replace one at the same point."""

    @property
    def place(self) -> str:
        """What messages call it."""
        return f"[[forecast]] {self.name}:"

    @property
    def has_setting(self) -> bool:
        """Whether it says what acts on the body, beside the equation's own sources."""
        return bool(self.given([*_SETTING, "experiment"]))

    def is_timeless(self, unknowns: Collection[str]) -> bool:
        """Whether it has no times, and is a formula of these unknowns and the position alone."""
        formula = self.quantity or self.mean or self.integral
        return (
            not (self.times or self.frequency)
            and formula is not None
            and symbols_in(formula) <= {*unknowns}
        )

    def check(self, constants: Collection[str], needs_frequency: bool) -> None:
        """Raise ``ValueError`` unless it says where and at what frequency, if that matters."""
        if self.frequency and not needs_frequency:
            raise ValueError(f"{self.place} frequency needs a section [frequency]")
        if needs_frequency and not (self.frequency or self.is_timeless(constants)):
            raise ValueError(f"{self.place} give its frequency, in hertz")
        if self.quantity and not self.points and not self.quantity.variables <= {*constants}:
            raise ValueError(f"{self.place} give the points at which the quantity is wanted")

    def as_experiment(self, others: Sequence[ExperimentSection]) -> ExperimentSection:
        """An experiment without values, which reads what is to be forecast."""
        keys: dict[str, Any] = {"noise": 0.0}
        if self.experiment:
            if self.experiment > len(others):
                raise ValueError(f"{self.place} there is no [[experiment]] {self.experiment}")
            other = others[self.experiment - 1]
            keys |= {key: getattr(other, key) for key in other.given(_SETTING)}
        stated = [*_SETTING, "times", *(["quantity", "points", "snap"] if self.points else [])]
        keys |= {key: getattr(self, key) for key in self.given(stated)}
        keys |= {"frequencies": [self.frequency]} if self.frequency else {}
        if not self.points:
            meter = {key: getattr(self, key) for key in self.given(Meter.model_fields)}
            keys["reading"] = [Reading.model_construct(**meter or {"mean": self.quantity})]
        return ExperimentSection.model_construct(**keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_forecast_names([self.name])
        if self.survey:
            self.refuse(sorted(type(self).model_fields.keys() - {"name", "survey"}), "a survey")
        elif self.points or self.quantity:
            self.refuse(Meter.model_fields, "a quantity at points")
        elif self.given(Meter.model_fields):
            self.check_meter()
        else:
            raise ValueError("give the points at which to forecast, or a mean, integral or flux")
        if not self.points:
            self.refuse(["snap"], "a forecast without points")
        return self
