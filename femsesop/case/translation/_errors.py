"""Which of an experiment's readings count, and the errors that they may have."""

from dataclasses import replace

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._errors import in_unit
from femsesop.case.schema._reading import Reading
from femsesop.case.translation._observations import Sensors
from femsesop.case.translation._values import at_points
from femsesop.core.geometry._spaces import Array

# Times that a change of unit has left this share apart are the same.
_ROUNDING = 1e-12
_OF_A_METER = ("mean", "integral", "flux", "component", "on", "region", "where", "along")


def in_window(case: Case, experiment: ExperimentSection, times: Array) -> np.ndarray:
    """True at the times from `after` to `before`."""
    kept, unit = np.ones(len(times), dtype=bool), case.time.unit if case.time else None
    for sign, bound in ((1, experiment.after), (-1, experiment.before)):
        if bound is not None:
            time = in_unit(bound, unit)
            kept &= sign * (times - time) >= -_ROUNDING * abs(time)
    if not kept.any():
        raise fs.InputError(
            f"{' and '.join(experiment.given(['after', 'before']))} would leave no reading: their "
            f"times are from {times.min():g} to {times.max():g}"
        )
    return kept


def selected(
    case: Case, experiment: ExperimentSection, sensors: Sensors, domain: fs.Domain
) -> Sensors:
    """The point readings that `after`, `before` and `where` keep."""
    kept, times = np.ones(len(sensors.points), dtype=bool), sensors.times
    if times is not None:
        kept &= in_window(case, experiment, times)
    if where := experiment.where:
        kept &= at_points(where, sensors.points, domain, {} if times is None else {"t": times}) != 0
        if not kept.any():
            raise fs.InputError(f"where = {where.text!r} holds for none of the readings")
    return sensors if kept.all() else sensors.rows(np.flatnonzero(kept))


def with_errors(
    measurement: fs.Measurement, experiment: ExperimentSection, reading: Reading | None = None
) -> fs.Measurement:
    """The measurement of an experiment's main data or of a single reading, with its errors."""
    if reading is None:
        keys = "offset", "gain", "source_gain", "rigid_motion", "robust", "unit"
        return replace(measurement, **{key: getattr(experiment, key) for key in keys})
    offset, gain = reading.offset, reading.gain
    if not experiment.has_main_data:
        offset = experiment.offset if offset is None else offset
        gain = experiment.gain if gain is None else gain
    # Experiments share a meter if it reads the same thing at the same place.
    included = {*_OF_A_METER, *(["state"] if reading.flux else [])}
    stated = reading.model_dump(include=included, exclude_none=True, mode="json")
    name = ", ".join(f"{key} = {value}" for key, value in stated.items()).replace("'", "")
    sensors = name if offset or gain else None
    measurement = replace(
        measurement, sensors=sensors, unit=reading.unit, source_gain=experiment.source_gain
    )
    return replace(measurement, offset=offset, gain=gain, robust=experiment.robust)
