"""A single reading: an integral, a mean or a total flux."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from femsesop.case.schema._time import Numbers, Times
from femsesop.case.schema._values import Point, Positive, Quantity, Section, Tags
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, FormulaField, Number


class Reading(Section):
    """One [[data.reading]], or an item of an experiment's ``reading``."""

    mean: Quantity | None = None
    integral: Quantity | None = None
    flux: Tags | None = None
    on: Tags | None = None
    region: Tags | None = None
    where: FormulaField | None = None
    along: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    value: Number | Numbers | None = None
    times: Times | None = None
    file: CasePath | None = None
    column: str | None = None
    sigma: Positive | None = None

    @property
    def quantity(self) -> Formula | None:
        """What is averaged or integrated, unless that is the flux."""
        return self.mean or self.integral

    @property
    def is_measured(self) -> bool:
        """Whether its values are given, and not simulated."""
        return self.value is not None or self.file is not None

    @property
    def unit(self) -> object:
        """Readings that agree in this surely have the same unit. For a mean it is the quantity."""
        return self.mean or (self.integral, self.on is None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("mean", "integral", "flux")
        if self.file:
            self.refuse(["value", "times"], "a reading from a file")
        else:
            self.refuse(["column"], "a reading without a file")
        if self.flux:
            self.refuse(["on", "region", "along"], "a flux, which names its boundary itself")
        if self.integral:
            self.refuse(["along"], "an integral, only to a mean")
        if self.along:
            self.refuse(["on", "region", "where"], "a mean along a line")
        if self.on:
            self.refuse(["region"], "a reading on a boundary")
        return self
