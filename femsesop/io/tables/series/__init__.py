"""Readings over time, as loggers write them. Nothing here needs DOLFINx or MPI.

Three functions read them, each given a `Clock` that relates the file's times to the model's::

    read_series(path, dimension, clock, column="u", positions=None) -> SeriesTable
    read_sensor_files([(path, position), ...], clock, column="u") -> SeriesTable
    read_log(path, clock, column="u") -> Log

`read_series` takes a long table (t, x, y[, z], u[, sigma]). With ``positions``, which maps names
to coordinates, it takes a long table (t, name, u[, sigma]) or a wide one (t and a column for each
name, perhaps with ``sigma_<name>``). All faults are an `InputError`, and whatever was assumed or
left out is in the result's ``notes``.

Dates without ``Clock.start`` count from the first of them, which the result gives as ``start``.
To put further files on the same axis, read them with ``replace(clock, start=result.start)``.
Times before the start are negative. Placeholders and repeated rows are left for `screen_readings`.
"""

from femsesop.io.tables.series._clock import Clock
from femsesop.io.tables.series._series import (
    Log,
    SeriesTable,
    read_log,
    read_sensor_files,
    read_series,
)

__all__ = ["Clock", "Log", "SeriesTable", "read_log", "read_sensor_files", "read_series"]
