"""The sections [data] and [[experiment]] of a case file."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field

from femsesop.case.schema._errors import Elapsed, ErrorSize, SensorErrors
from femsesop.case.schema._pde import BoundarySection, PlaneWaveSection, Source
from femsesop.case.schema._reading import Reading
from femsesop.case.schema._time import Sensor, Times
from femsesop.case.schema._values import (
    COEFFICIENTS,
    FIELD_SUFFIXES,
    Exponent,
    Moment,
    Point,
    Positive,
    Quantity,
    Tags,
    TensorField,
    TimedFormula,
    TimeFormat,
    refuse_normal,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, Integer, Number

_Points = Annotated[list[Point], Field(min_length=1)]
# Beside single readings, any of these asks for a field or for point readings too.
_MAIN_KEYS = ("file", "sensor", "formula", "points", "quantity", "on", "region", "where")


class _Observed(SensorErrors, TimeFormat):
    """What is measured where, and where the values come from."""

    quantity: Literal["flux"] | Quantity = Formula("u", ["u"])
    """What is measured: a formula in `u`, its derivatives `ux`, `uy`, `uz`, the unknowns, and `x`,
    `y`, `z`. `"flux"` is a ∂u/∂n, as a field on a Dirichlet boundary. With `[[equation]]`, it is a
    formula in the states, such as `"d"` or `"strain[0, 0]"`, and by default the only state."""
    unit: str | None = None
    """What the report gives as the unit of the quantity, such as `"m"`. Nothing is converted."""
    on: Tags | None = None
    """The boundary tag on which a field is measured, in place of `region`."""
    region: Tags | None = None
    """The cell tag on which a field is measured, `"all"` by default."""
    where: TimedFormula | None = None
    """Keeps only the point readings for which this formula in `x`, `y`, `z` and `t` is true. It
    keeps a measured field only on cells or facets at whose midpoint it is true."""
    after: Elapsed | None = None
    """Keeps only the readings from this time on: a number, or a time such as `"10 h"`."""
    before: Elapsed | None = None
    """Keeps only the readings up to this time."""
    snap: Positive | None = None
    """How far outside the mesh a point may lie, to be moved onto it. The default is a quarter of
    the nearest cell's size."""
    points: CasePath | _Points | None = None
    """The sensors for simulated data or a `formula`: `[[x, y], ...]`, or a file of coordinates."""
    position: list[Quantity] | None = None
    """Where the sensors really are, if that is uncertain: a formula for each coordinate, in their
    stated `x`, `y`, `z` and unknown constants, such as `["x + shift", "y"]`."""
    file: CasePath | None = None
    """Point readings in a table or an xlsx, MAT or NumPy file; or a field on any mesh, in a `.vtu`,
    `.pvtu` or `.xdmf` file. Missing values are skipped, and missing readings are counted."""
    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The file's column or array. The default is the state's name, or else the only one. A vector
    takes a list of columns, such as `["dx", "dy"]`."""
    sensor: list[Sensor] = Field(default_factory=list)
    """With `[time]`, the positions of sensors that a table names or that have their own files."""
    times: Times | None = None
    """When a measured field, a `formula` or simulated data are read."""
    frequencies: Times | None = None
    """With `[frequency]`, those of simulated data, in hertz. Or the one of a file that has no
    column `frequency`. Of a table that has one, only the readings at these are kept."""
    mode: Annotated[Integer, Field(ge=1)] | None = None
    """With `[modes]`, the mode whose shape these point readings are, from 1. Their sign and scale
    are free."""
    plane_wave: PlaneWaveSection | None = None
    """With `[frequency]`, the incident wave. A table may instead give each reading's own, by the
    columns `direction_x`, `direction_y`, or its point source by `source_x`, `source_y`."""
    scattered: bool | None = None
    """With `[frequency]`, whether the readings are the field less that which the sources have in
    the uniform medium beyond the absorbing boundary."""
    incident: str | None = None
    """With `[frequency]`, the name of the columns that were measured without the object, such as
    `"incident"` for `incident_real` and `incident_imag`. They calibrate the source at each
    frequency. Unless `scattered` is true, they are also subtracted from the readings."""
    start: Moment | None = None
    """The date or time of day at which t = 0 in these tables, if not that of `[time]`."""
    formula: TimedFormula | None = None
    """The exact values, in place of `file`."""
    refine: Annotated[Integer, Field(ge=0)] = 1
    """Without `file` and `formula`, the values are simulated from `truth`, on the mesh refined this
    often."""
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    """The seed of the noise that simulated data and a `formula` get. It is uniform, has exactly the
    norm δ, and is the same on any number of ranks."""
    noise: Annotated[Number, Field(ge=0)] | Literal["auto"] | None = None
    """The noise level δ, in the data's norm. It must also cover the mesh's error. 0 means exact
    data, and the default, `"auto"`, estimates it."""
    source_gain: ErrorSize | None = None
    """Lets all readings of an experiment share an unknown factor about 1, such as the strength of
    its source: its standard deviation, `"auto"` or `"free"`. With `[frequency]` it is complex, and
    each frequency has its own."""
    rigid_motion: bool = False
    """Whether measured displacements contain an unknown translation and a small rotation."""
    robust: bool = False
    """Whether gross outliers are given little weight, and named."""
    reading: list[Reading] = Field(default_factory=list)
    """Single numbers, such as a flow meter's reading."""


class DataSection(_Observed):
    """What is measured where, and where the values come from.

    Write `[[data]]` once for each quantity, if there are several. Each has its own noise.
    """

    norm: Exponent = 2.0
    """The exponent s of the data's norm. Near 1 it ignores outliers, and large values suit bounded
    noise."""


class ExperimentSection(_Observed):
    """One more use of the same body. What it leaves out comes from `[pde]` and `[data]`."""

    f: TensorField | None = None
    """The source term in this experiment. It adds to the `source` of a single `[[equation]]`."""
    boundary: list[BoundarySection] = Field(default_factory=list)
    """Conditions of `[pde]` with other values, or a `neumann` condition where none is named."""
    source: list[Source] = Field(default_factory=list)
    """Point sources that act beside those of `[pde]`, and replace one at the same point."""

    @property
    def has_main_data(self) -> bool:
        """Whether a field or point readings are measured, and not single readings alone."""
        return not self.reading or bool(self.given(_MAIN_KEYS))

    @property
    def is_measured(self) -> bool:
        """Whether the main data come from files."""
        return bool(self.file or self.sensor)

    @property
    def has_table(self) -> bool:
        """Whether the values are point readings in files."""
        return self.file.suffix.lower() not in FIELD_SUFFIXES if self.file else bool(self.sensor)

    @property
    def is_state(self) -> bool:
        """Whether u itself is measured."""
        return self.variable == "u"

    @property
    def variable(self) -> str | None:
        """The name that the quantity consists of, such as a state's, if it is no more than that."""
        return self.quantity.name if isinstance(self.quantity, Formula) else None

    @property
    def mixes_units(self) -> bool:
        """Whether its data may have different units, so that ``noise`` cannot hold for all."""
        units = {each.dimension for each in self.reading}
        return len(units | ({self.quantity} if self.has_main_data else set())) > 1

    def sources(self, shared: Sequence[Source]) -> list[Source]:
        """Its own point sources, and the equations' at other places."""
        places = [(each.state, each.at) for each in self.source]
        return [*(each for each in shared if (each.state, each.at) not in places), *self.source]

    def completed(self, data: DataSection, number: int | None) -> Self:
        """This experiment, with the keys of [data] that it does not set itself."""
        inherited = data.model_fields_set - self.model_fields_set - {"norm"}
        if "quantity" in self.model_fields_set and self.quantity != data.quantity:
            inherited -= {"unit"}
        # Experiments that share a file have a column each.
        has_own = self.file or self.column or any(each.file for each in self.sensor)
        keys = {"column": f"u{number}"} if number and not has_own else {}
        return self.model_copy(update=keys | {key: getattr(data, key) for key in inherited})

    def check(
        self, conditions: Sequence[BoundarySection], unknowns: Collection[str], has_truth: bool
    ) -> None:
        """Raise ``ValueError`` if the keys of a completed experiment contradict each other."""
        if self.has_main_data:
            self._check_sensors()
            self._check_source(has_truth)
            self._check_place()
            _check_quantity("quantity", self.quantity, unknowns)
        else:
            self.refuse(["rigid_motion", "snap", "position"], "single readings")
        refuse_normal([self.f, None if self.on else self.quantity])
        self._check_readings(unknowns, has_truth)
        shared = {(each.state, each.on): each for each in conditions}
        if len({(each.state, each.on) for each in self.boundary}) < len(self.boundary):
            raise ValueError("a boundary has two conditions")
        for own in self.boundary:
            base = shared.get((own.state, own.on))
            if own.formulas.keys() != (base.formulas.keys() if base else {"neumann"}):
                raise ValueError(
                    f"the condition on {', '.join(own.on)} needs a [[pde.boundary]] of its kind "
                    "with the same `on`. Experiments can differ in the values alone"
                )

    def _check_sensors(self) -> None:
        names = [each.name for each in self.sensor if each.name is not None]
        if any(each.file for each in self.sensor):
            if not all(each.file for each in self.sensor):
                raise ValueError("sensor: give each one a file, or each one a name")
            self.refuse(["file"], "sensors that have their own files")
        elif names and not (self.file and self.has_table):
            raise ValueError("sensor: the names need a table that has them, as file")
        if len(set(names)) < len(names):
            raise ValueError("sensor: each name can be given only once")

    def _check_source(self, has_truth: bool) -> None:
        if self.is_measured:
            self.refuse(["formula", "points"], "data from a file")
        elif self.formula:
            self.refuse(["refine"], "data from a formula")
        elif not has_truth:
            raise ValueError("needs a file, a formula, or an [unknown] truth to simulate from")

    def _check_place(self) -> None:
        if self.has_table or self.points:
            self.refuse(["on", "region"], "point readings, which have their own places")
            if self.quantity == "flux":
                raise ValueError(
                    'quantity = "flux" is a field on a boundary. At points, write it as a formula, '
                    'such as "a*uy"'
                )
        else:
            self.refuse(["snap", "position"], "a field, which has no points")
            if self.where and "t" in self.where.variables:
                raise ValueError("where: for a field it cannot use t. Use after and before")
        if self.on or self.quantity == "flux":
            self.refuse(["region"], "data on a boundary")

    def _check_readings(self, unknowns: Collection[str], has_truth: bool) -> None:
        has_level = isinstance(self.noise, float)
        is_weighed = any(each.sigma is not None for each in self.reading)
        for number, each in enumerate(self.reading, 1):
            _check_quantity(f"reading {number}", each.quantity, unknowns)
            if not (each.is_measured or has_truth):
                raise ValueError(
                    f"reading {number} needs a value, or an [unknown] truth to simulate from"
                )
            if each.sigma is not None or each.is_measured:
                continue
            if self.mixes_units and self.noise != 0:
                raise ValueError(
                    f"reading {number} needs sigma, its standard deviation, because the other "
                    "data may have another unit"
                )
            if is_weighed and not has_level:
                raise ValueError(f"reading {number} needs sigma, because another reading has one")


def _check_quantity(key: str, quantity: object, unknowns: Collection[str]) -> None:
    if not isinstance(quantity, Formula):
        return
    if not symbols_in(quantity) - {"t"}:
        raise ValueError(f"{key} must depend on u or on an unknown")
    for name in sorted(quantity.variables & {*COEFFICIENTS} - {*unknowns}):
        raise ValueError(f"{key} uses {name}, which is not an unknown; write its value")
