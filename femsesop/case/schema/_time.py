"""The section [time] of a case file, and the keys that say when something was read."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from femsesop.case.schema._values import (
    RESERVED,
    LogTable,
    ModelField,
    Moment,
    Point,
    Positive,
    Section,
    TimeFormat,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula, check_name
from femsesop.case.syntax._toml import CasePath, Integer, Number
from femsesop.io.tables.series import Clock


def _rising(times: list[float]) -> list[float]:
    for before, after in pairwise(times):
        if after <= before:
            raise ValueError(f"the times must rise, but {after:g} follows {before:g}")
    return times


def _as_list(value: Any) -> Any:
    """One number stands for a list of it."""
    return [value] if type(value) in (int, float) else value


Numbers = Annotated[list[Number], Field(min_length=1), BeforeValidator(_as_list)]
Steps = (
    Annotated[Integer, Field(ge=1)]
    | Annotated[list[Number], Field(min_length=1), AfterValidator(_rising)]
)


class TimeRange(Section):
    """Times that are evenly spaced, or so on a logarithmic axis."""

    first: Number
    last: Number
    count: Annotated[Integer, Field(ge=2)]
    spacing: Literal["even", "log"] = "even"

    @model_validator(mode="after")
    def _check(self) -> Self:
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


class Sensor(Section):
    """One [[data.sensor]]: the position that belongs to a file, or to a name in a table."""

    at: Point
    name: Annotated[str, BeforeValidator(lambda n: str(n) if type(n) is int else n)] | None = None
    file: CasePath | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("name", "file")
        return self


class TimeSection(TimeFormat):
    """[time]"""

    initial: Literal["steady"] | ModelField = Formula(0)
    start: Number | Moment = 0.0
    steps: Steps | None = None
    memory: Positive | None = None
    unit: str | None = None
    logs: dict[str, LogTable] = Field(default_factory=dict)

    @property
    def first(self) -> float:
        """The model's time at the start. A date is that of t = 0."""
        return 0.0 if isinstance(self.start, str) else self.start

    def clock(self, own: TimeFormat, start: str | None = None) -> Clock:
        """How to read a table, which may have a format and a start of its own."""
        usual = self.start if isinstance(self.start, str) else None
        return Clock(unit=self.unit, start=start or usual, **self.stated | own.stated)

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
