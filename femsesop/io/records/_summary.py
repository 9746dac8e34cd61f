"""Reading ``summary.json``, which people edit and strip, and checking what it holds."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from femsesop.core._errors import InputError

FORMAT_VERSION = 1


def _is_number(value: Any) -> bool:
    return value in (None, "inf", "-inf") or type(value) in (int, float)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_text, value))


def _is_numbers(value: Any) -> bool:
    return _is_number(value) or (isinstance(value, list) and all(map(_is_number, value)))


def _object_of(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(map(fits, value.values()))


def _is_uncertainty(value: Any) -> bool:
    parts = {
        "verdict": _is_text,
        "noise": _is_number,
        "degrees_of_freedom": _is_number,
        "variance_removed": _object_of(_is_number),
        "variance_removed_at_sensors": _object_of(_is_number),
    }
    return isinstance(value, dict) and all(parts[key](value[key]) for key in parts.keys() & value)


# What a value must be, its test, and the keys that it goes for. Other keys may hold anything.
_KINDS: list[tuple[str, Callable[[Any], bool], str]] = [
    ("text", _is_text, "status message method"),
    ("text or null", lambda value: value is None or _is_text(value), "title fields"),
    ("a list of texts", _is_texts, "unknowns states displacements warnings"),
    ("an object of texts", _object_of(_is_text), "units"),
    ("a number", _is_number, "residual noise target relative_error mesh_error dofs ranks"),
    ("a whole number", lambda value: type(value) is int, "state_parts outliers points_outside"),
    (
        "a number",
        _is_number,
        "iterations linearizations factorizations solves time_steps time_error",
    ),
    ("an object", lambda value: isinstance(value, dict), "seconds settings versions"),
    ("an object", lambda value: isinstance(value, dict), "likelihood validation"),
    ("an object of lists of numbers", _object_of(_is_numbers), "parameters"),
    ("an object of objects of numbers", _object_of(_object_of(_is_number)), "estimates"),
    ("an object of objects of numbers", _object_of(_object_of(_is_number)), "nuisance"),
    ("an object of numbers", _object_of(_is_number), "nuisance_sizes"),
    ("an object of objects of numbers", _object_of(_object_of(_is_number)), "correlations"),
    ("an object of objects of numbers", _object_of(_object_of(_is_numbers)), "priors profiles"),
    ("an object of objects", _object_of(lambda value: isinstance(value, dict)), "forecasts"),
    ("an object with a verdict and numbers", _is_uncertainty, "uncertainty"),
]


def read_summary(folder: Path) -> dict[str, Any]:
    """A folder's summary. Keys may be missing, but those that are there have their right types."""
    path = folder / "summary.json"
    if not path.is_file():
        cause = "it has no summary.json" if folder.is_dir() else "there is no such folder"
        cause = "it is a file" if folder.is_file() else cause
        raise InputError(f"{folder} is not a result folder: {cause}")
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if not isinstance(summary, dict) or "format_version" not in summary:
        raise InputError(f"{folder} is not a result folder: summary.json has no format_version")
    if type(version := summary["format_version"]) is not int:
        raise _wrong_kind(path, "format_version", "a whole number", version)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this femsesop reads up to "
            f"{FORMAT_VERSION}. Upgrade femsesop."
        )
    for kind, fits, keys in _KINDS:
        for key in keys.split():
            if key in summary and not fits(summary[key]):
                raise _wrong_kind(path, key, kind, summary[key])
    return summary


def _wrong_kind(path: Path, key: str, kind: str, value: Any) -> InputError:
    return InputError(f'{path}: "{key}" must be {kind}, not {json.dumps(value):.60}')
