"""Which sensor a measurement reads when."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._time import Series
from femsesop.fem.discrete._dependence import is_affine
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.equation._equation import Equation
from femsesop.fem.forward.transient._histories import History, logged_at
from femsesop.fem.observations._composite import Composite
from femsesop.fem.observations._operator import ObservationOperator, bind
from femsesop.fem.observations._places import coordinates_of
from femsesop.fem.observations._points import Points
from femsesop.fem.observations._readings import Readings


@dataclass(frozen=True, eq=False)
class Variant:
    """One way to sample a stage. A reading is a combination of its measurement's variants.

    A logged series may be far too rough to interpolate from the stages, so a quantity such as
    ``u + q R`` is sampled with q at zero and at its largest. A quantity that is not linear in q is
    sampled with each value that q has at a reading.

    Attributes:
        values: Those that Constants take meanwhile.
        rows: The rows that it has a share in.
        factors: Those shares.
    """

    values: Mapping[Input, float]
    rows: np.ndarray
    factors: Array


@dataclass(frozen=True, eq=False)
class Timetable:
    """One measurement: which sensor is read when.

    Attributes:
        operator: What reads all sensors, or a field, at one time.
        readings: The layout over all times.
        sensors: For each row of a table, the sensor that it comes from. None for a field.
        variants: Most often one, which changes nothing.
        composite: For a quantity that is not linear in what changes. The observation operator then
            reads its leaves, which are smooth in time even where the quantity jumps, as a phase
            does.
        logged: For each series in the composite, its value in each row.
    """

    operator: ObservationOperator
    readings: Readings
    sensors: np.ndarray | None
    variants: Sequence[Variant]
    composite: Composite | None = None
    logged: Mapping[Input, Array] = field(default_factory=dict)

    @property
    def times(self) -> Array:
        """That of each row of the whole table, or the one of a field."""
        assert self.readings.times is not None
        return self.readings.times

    def with_operator(self, operator: ObservationOperator) -> "Timetable":
        """The same with another way to read it."""
        readings = self.readings
        if self.sensors is None:
            readings = replace(operator.readings, times=self.times)
        return replace(self, operator=operator, readings=readings)


def bind_sensors(
    observation: Any, equation: Equation
) -> tuple[ObservationOperator, np.ndarray, Composite | None]:
    """An operator that reads each distinct point once, each point's sensor, and any composite."""
    if (
        not isinstance(observation, Points)
        or (points := coordinates_of(observation.points)).ndim != 2
    ):
        return bind(observation, equation), np.zeros(1, dtype=int), None
    quantity, composite = observation.quantity, None
    if not is_affine(quantity, {*equation.fields, *equation.timed}):
        composite = Composite(quantity, equation)
        observation = replace(observation, quantity=composite.entries)
    stated: Any = observation.points
    if moves := bool(inputs_of(stated)):  # Sensors that are together now may yet part.
        stated = [[stated[k, axis] for axis in range(points.shape[1])] for k in range(len(points))]
        numbers: dict[Any, int] = {}
        points = np.array([[numbers.setdefault(tuple(row), len(numbers))] for row in stated])
    _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    rows = np.sort(first)
    distinct = replace(
        observation,
        points=[stated[k] for k in rows] if moves else points[rows],
        describe=lambda k: observation.describe(int(rows[k])),
    )
    return bind(distinct, equation), np.searchsorted(rows, first)[which.ravel()], composite


def timetable_of(
    measurement: Measurement,
    operator: ObservationOperator,
    sensors: np.ndarray,
    composite: Composite | None,
    histories: Mapping[Any, History],
) -> Timetable:
    """From the result of ``bind_sensors``, and the model's histories."""
    observation, times = measurement.observation, np.asarray(measurement.times)
    at_once = operator.readings
    if at_once.nodes:
        if times.size > 1:
            raise InputError("a field is observed at one time: give each snapshot a Measurement")
        variants = _variants(observation, times.ravel(), histories)
        return Timetable(operator, replace(at_once, times=times.ravel()), None, variants)
    try:
        times, listed = np.broadcast_arrays(times, np.arange(sensors.size))
    except ValueError:
        raise InputError(
            f"there are {sensors.size} points and {times.shape[-1]} times. Give a time for each "
            "point, or a column such as times[:, None] to read every point at every time"
        ) from None
    rows = listed.ravel()
    if isinstance(observation, Points):
        assert at_once.places is not None
        components, places, doubt = at_once.shape[1:], at_once.places[sensors[rows]], at_once.doubt
        if composite:
            count = math.prod(composite.shape)
            components = (count,) * (count > 1)
    else:
        components, places, doubt = at_once.shape * (at_once.shape != (1,)), None, None

    name = getattr(observation, "describe", str)

    def describe(row: int) -> str:
        sensor = "the reading" if places is None else name(int(rows[row]))
        return f"{sensor} at t = {times.flat[row]:g}"

    readings = Readings.in_rows(
        at_once.comm,
        (rows.size, *components),
        places=places,
        describe=describe,
        doubt=doubt,
        times=times.flatten(),
        layout=(*times.shape, *components),
    )
    if composite is None:
        variants = _variants(observation, times.ravel(), histories)
        return Timetable(operator, readings, sensors[rows], variants)
    series = {c: each for c, each in histories.items() if isinstance(each, Series)}
    logged = {c: logged_at(series[c], times.ravel()) for c in composite.columns if c in series}
    variants = _variants(observation, times.ravel(), {})
    return Timetable(operator, readings, sensors[rows], variants, composite, logged)


def _variants(observation: Any, times: Array, histories: Mapping[Any, History]) -> list[Variant]:
    """What gives each reading the values that the logged series in it have at its own time."""
    quantity = getattr(observation, "quantity", observation)
    used, rows = inputs_of(quantity), np.arange(times.size)
    logged = {c: each for c, each in histories.items() if c in used and isinstance(each, Series)}
    if not is_affine(quantity, logged):
        table = np.column_stack([logged_at(each, times) for each in logged.values()])
        distinct, which, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(which), counts.cumsum()[:-1])
        return [
            Variant(dict(zip(logged, values, strict=True)), group, np.ones(group.size))
            for values, group in zip(distinct, groups, strict=True)
        ]
    zero, variants = dict.fromkeys(logged, 0.0), []
    for constant, series in logged.items():
        size = float(np.abs(series.values).max()) or 1.0
        variants.append(Variant(zero | {constant: size}, rows, logged_at(series, times) / size))
    rest = np.ones(times.size) - sum(each.factors for each in variants)
    return [Variant(zero, rows, rest), *variants]
