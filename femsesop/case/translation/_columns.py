"""The columns of a table that hold an experiment's quantity."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import femsesop as fs
from femsesop.case.schema._data import ExperimentSection
from femsesop.io.tables._readings import PointTable

# What a table and a series hold for each reading, beside its value and deviation.
_OF_SERIES = ("rows", "sensors", "times", "points")
_OF_TABLE = (*_OF_SERIES[:-1], "frequencies", "sources", "directions", "points")


def read_columns(experiment: ExperimentSection, read: Callable[[str], Any]) -> Any:
    """What ``read`` gives for one column. For several, its values have a column for each."""
    if isinstance(experiment.column, list):
        return side_by_side([read(name) for name in experiment.column])
    if experiment.column or experiment.variable in (None, "u"):
        return read(experiment.column or "u")
    try:
        return read(str(experiment.variable))
    except fs.InputError:  # Under the name u, the only column will do.
        return read("u")


def side_by_side(columns: list[Any]) -> Any:
    """Several columns as one table. A row that lacks only some of them has NaN there."""
    if len(columns) == 1:
        return columns[0]
    known = _OF_TABLE if isinstance(columns[0], PointTable) else _OF_SERIES
    keys = [key for key in known if getattr(columns[0], key, None) is not None]
    joined = {key: np.concatenate([getattr(each, key) for each in columns]) for key in keys}
    places = np.column_stack(list(joined.values()))
    _, first, rows = np.unique(places, axis=0, return_index=True, return_inverse=True)
    entries = rows.ravel(), np.repeat(range(len(columns)), [len(each.values) for each in columns])
    arrays: dict[str, Any] = {key: each[first] for key, each in joined.items()}
    if isinstance(columns[0], PointTable):  # A series has a name for each sensor instead.
        names = [each.names for each in columns if each.names is not None]
        arrays["names"] = np.concatenate(names)[first] if len(names) == len(columns) else None
    if len({each.sigma is None for each in columns}) > 1:
        raise fs.InputError("give a sigma for each of the columns, or for none")
    for key, absent in {"values": np.nan, "sigma": 1.0}.items():
        if getattr(columns[0], key) is not None:
            arrays[key] = np.full(
                (first.size, len(columns)), absent, getattr(columns[0], key).dtype
            )
            arrays[key][entries] = np.concatenate([getattr(each, key) for each in columns])
    notes = list(dict.fromkeys(note for each in columns for note in each.notes))
    return replace(columns[0], **arrays, missing=sum(each.missing for each in columns), notes=notes)
