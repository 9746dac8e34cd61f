"""A case as plain values, for the result folder and the checkpoint."""

import os
from pathlib import Path
from typing import Any

from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._values import CaseSection, Logged
from femsesop.case.syntax._formula import Formula

# By section, the key that does not shape the iterates.
_FREE_ON_RESUME = {
    "method": {"max_iterations", "intervals", "starts", "draws"},
    "mesh": {"estimate_error"},
    "time": {"memory"},
}
# In these sections, some keys only say how to show the result.
_LABELLED, _LABELS = {"unknown", "data", "experiment", "equation"}, {"unit", "displacement"}


def settings(case: Case, folder: Path) -> dict[str, Any]:
    """The case's keys with the defaults filled in, and with paths relative to ``folder``."""

    def plain(value: Any) -> Any:
        if isinstance(value, CaseSection):
            # What an experiment leaves out comes from [data], not from its own defaults.
            keys = value.model_fields_set if isinstance(value, ExperimentSection) else dict(value)
            keys = {*keys} - value.unrecorded()
            items = {key: plain(item) for key, item in value if key in keys}
            return {key: item for key, item in items.items() if item not in (None, [], {})}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, Path):
            return os.path.relpath(value, folder.resolve())
        if isinstance(value, Logged):
            return plain(value.log)
        if isinstance(value, Formula):
            return value.text if value.constant is None else value.constant
        return value

    values = plain(case)
    for section in ("pde", "data") if case.eit or case.ert else ():
        values.pop(section, None)
    if not case.experiments:
        values.pop("data")
    if case.equation:
        values.pop("pde")
    for name in case.roles.implied:
        values["pde"].pop(name, None)  # its default is not used
    return values


def _without_labels(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_labels(item) for key, item in value.items() if key not in _LABELS}
    return [_without_labels(item) for item in value] if isinstance(value, list) else value


def defining(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that a resumed run must share with the one it continues."""
    kept = {key: value for key, value in settings.items() if key not in ("title", "forecast")}
    for section in kept.keys() & _LABELLED:
        kept[section] = _without_labels(kept[section])
    for section, free in _FREE_ON_RESUME.items():
        if section in kept:
            kept[section] = {key: value for key, value in kept[section].items() if key not in free}
    return kept
