"""The section [time] of a case file, and the keys that say when something was read."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from femsesop.case.schema._values import (
    RESERVED,
    CaseSection,
    LogTable,
    ModelField,
    Moment,
    Point,
    Positive,
    TimeFormat,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula, check_name
from femsesop.case.syntax._toml import CasePath, Integer, Number
from femsesop.core._memory import check_reading_count
from femsesop.io.tables.series import Clock


def _rising(times: list[float]) -> list[float]:
    for before, after in pairwise(times):
        if after <= before:
            raise ValueError(f"the times must rise, but {after:g} follows {before:g}")
    return times


def _as_list(value: Any) -> Any:
    """One number stands for a list of it."""
    return [value] if type(value) in (int, float) else value


Numbers = Annotated[
    list[Number], Field(min_length=1), BeforeValidator(_as_list, float | list[float])
]
_Name = Annotated[str, BeforeValidator(lambda n: str(n) if type(n) is int else n, str | int)]
Steps = (
    Annotated[Integer, Field(ge=1, le=1_000_000)]
    | Annotated[list[Number], Field(min_length=1), AfterValidator(_rising)]
)


class TimeRange(CaseSection):
    """Times that are evenly spaced, or so on a logarithmic axis."""

    first: Number
    """The first time."""
    last: Number
    """The last time."""
    count: Annotated[Integer, Field(ge=2)]
    """The number of times, with both ends."""
    spacing: Literal["even", "log"] = "even"
    """The axis on which the times are evenly spaced."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_reading_count(self.count, "Lower count.")
        _rising([self.first, self.last])
        if self.spacing == "log" and self.first <= 0:
            raise ValueError('spacing = "log" needs a positive first time')
        return self


Times = Numbers | TimeRange


def listed(times: Times) -> np.ndarray:
    """Each of the times."""
    if not isinstance(times, TimeRange):
        return np.array(times)
    spaced = np.geomspace if times.spacing == "log" else np.linspace
    return spaced(times.first, times.last, times.count)


class Sensor(CaseSection):
    """The position that belongs to a sensor's file, or to its name in a table."""

    at: Point
    """The sensor's position."""
    name: _Name | None = None
    """The sensor's name in the table of readings. Beside a `file`, its name in the results."""
    file: CasePath | None = None
    """A table of this sensor's times and values."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is None and self.file is None:
            raise ValueError("needs name or file")
        return self


class TimeSection(TimeFormat):
    """Makes the equation m ∂u/∂t − div(a∇u) + b·∇u + c u = f."""

    initial: Literal["steady"] | ModelField = Formula(0)
    """The state at the start: a field, an unknown's name, or a formula of unknowns. `"steady"`
    solves the equation at the start without m ∂u/∂t, so write what begins then as `"-800*(t >
    0)"`."""
    start: Number | Moment = 0.0
    """The first time, or the date at which t = 0. The run ends at the last reading."""
    steps: Steps | None = None
    """A number of equal steps, or the times at which they end. By default they are chosen so that
    their error is well below the noise."""
    memory: Positive | None = None
    """Megabytes for stored states, 2000 by default. It may change for `--resume`."""
    unit: str | None = None
    """The model's unit of time, such as `"s"` or `"d"`. Tables in other units, and dates, are
    converted to it."""
    logs: dict[str, LogTable] = Field(default_factory=dict)
    """Logged tables, by the names that formulas give them."""

    @property
    def first(self) -> float:
        """The model's time at the start. A date is that of t = 0."""
        return 0.0 if isinstance(self.start, str) else self.start

    def clock(self, own: TimeFormat, start: str | None = None) -> Clock:
        """How to read a table, which may have a format and a start of its own."""
        usual = self.start if isinstance(self.start, str) else None
        keys = self.stated | {"zone": None} | own.stated
        # A start is in the zone that stands beside it, so that all tables share t = 0.
        site_zone = (start and own.zone) or self.zone
        return Clock(unit=self.unit, start=start or usual, site_zone=site_zone, **keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.clock(self)
        if isinstance(self.steps, list) and self.steps[0] < self.first:
            raise ValueError(f"steps: {self.steps[0]:g} is before the start, {self.first:g}")
        if isinstance(self.initial, list) and symbols_in(self.initial):
            raise ValueError(
                "initial: its pieces can use the position alone. Write one formula, such as "
                '"where(x < 1, k, 0)"'
            )
        return self


def declared_logs(section: Any) -> list[str]:
    """What formulas may call the logs, from [time] as the file has it.

    Raises:
        ValueError: A name cannot stand in a formula.
    """
    logs = section.get("logs") if isinstance(section, dict) else None
    names = list(logs) if isinstance(logs, dict) else []
    for name in names:
        try:
            check_name(name, RESERVED)
        except ValueError as error:
            raise ValueError(f"[time] logs: {error}") from None
    return names
