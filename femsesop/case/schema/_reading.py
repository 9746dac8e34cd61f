"""A single reading: an integral, a mean or a total flux."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from femsesop.case.schema._errors import SensorErrors
from femsesop.case.schema._time import Numbers, Times
from femsesop.case.schema._values import CaseSection, Point, Positive, Quantity, Tags, refuse_normal
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, FormulaField, Integer, Number


class Meter(CaseSection):
    """What a single reading is of."""

    mean: Quantity | None = None
    """A formula like `quantity`, whose mean is read."""
    integral: Quantity | None = None
    """A formula like `quantity`, whose integral is read."""
    flux: Tags | None = None
    """A boundary tag, through which the total inflow ∫ a ∂u/∂n is read. All of it or none of it
    must have a Dirichlet condition."""
    state: str | None = None
    """For `flux` with several states, the one concerned."""
    component: Annotated[Integer, Field(ge=0, le=2)] | None = None
    """For the `flux` of a vector, which is a reaction force, its component: 0 is along x."""
    on: Tags | None = None
    """The boundary tag over which the mean or integral is taken."""
    region: Tags | None = None
    """The cell tag over which it is taken, by default the whole body."""
    where: FormulaField | None = None
    """Keeps only the cells or facets at whose midpoint this is true."""
    along: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    """The two ends of a line, such as a well's screen, along which a mean is taken."""

    def check_meter(self) -> None:
        """Raise ``ValueError`` unless these keys describe one number."""
        self.one_of("mean", "integral", "flux")
        if self.flux:
            self.refuse(["on", "region", "along"], "a flux, which names its boundary itself")
        else:
            self.refuse(["state", "component"], "a mean or an integral, only to a flux")
        if not self.on:
            refuse_normal(self.mean or self.integral)
        if self.integral:
            self.refuse(["along"], "an integral, only to a mean")
        if self.along:
            self.refuse(["on", "region", "where"], "a mean along a line")
        if self.on:
            self.refuse(["region"], "a reading on a boundary")


class Reading(SensorErrors, Meter):
    """One number, such as a flow meter's. Give one of `mean`, `integral` and `flux`."""

    value: Number | Numbers | None = None
    """What was read, or a list for several times. Without it, the reading is simulated from
    `truth`, and misses that by exactly its noise level."""
    times: Times | None = None
    """When it was read, by default at the `times` of `[data]`."""
    file: CasePath | None = None
    """A table of times and values, in place of `value` and `times`."""
    column: str | None = None
    """The column of that table."""
    unit: str | None = None
    """What the report gives as its unit, such as `"m³/d"`. Nothing is converted."""
    sigma: Positive | None = None
    """The reading's standard deviation. The default is `noise`, unless the experiment's other data
    may have another unit. Then it is estimated."""

    @property
    def quantity(self) -> Formula | None:
        """What is averaged or integrated, unless that is the flux."""
        return self.mean or self.integral

    @property
    def label(self) -> str:
        """What is read, in words."""
        if self.quantity is None:
            return f"flux through {', '.join(self.flux or ())}"
        return f"{'mean' if self.mean else 'integral'} of {self.quantity.text}"

    @property
    def is_measured(self) -> bool:
        """Whether its values are given, and not simulated."""
        return self.value is not None or self.file is not None

    @property
    def dimension(self) -> object:
        """Readings that agree in this surely have the same unit. For a mean it is the quantity."""
        return self.mean or (self.integral, self.on is None, self.state)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_meter()
        if self.file:
            self.refuse(["value", "times"], "a reading from a file")
        else:
            self.refuse(["column"], "a reading without a file")
        return self
