"""The keys that say what readings hold beside the model, and which of them count."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from femsesop.case.schema._values import CaseSection
from femsesop.case.syntax._toml import Number
from femsesop.io.tables.series._clock import seconds_in

ErrorSize = Annotated[Number, Field(ge=0)] | Literal["auto", "free"]


def _parts(text: str) -> tuple[float, float]:
    """The number, and the seconds in its unit."""
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D+)", text)
    if not found or (seconds := seconds_in(found[2])) is None:
        raise ValueError(f'expected a number, or a time with its unit as in "10 h", not {text!r}')
    return float(found[1]), seconds


def _checked(time: float | str) -> float | str:
    if isinstance(time, str):
        _parts(time)
    return time


Elapsed = Annotated[Number | str, AfterValidator(_checked)]


def in_unit(time: float | str, unit: str | None) -> float:
    """An `Elapsed` time in the model's unit. Raises ``ValueError`` if it needs one."""
    if not isinstance(time, str):
        return time
    if not (length := seconds_in(unit or "")):
        raise ValueError(f"{time!r} needs the model's unit of time, as [time] unit")
    number, seconds = _parts(time)
    return number * seconds / length


class SensorErrors(CaseSection):
    """What each sensor may add to its readings."""

    offset: ErrorSize | None = None
    """Lets each sensor add an unknown constant, the same at all times and in all experiments. Give
    the standard deviation of these offsets, `"auto"` to estimate that, or `"free"`."""
    gain: ErrorSize | None = None
    """Likewise for an unknown factor about 1. So 0.02 stands for gains within about 2 %."""
