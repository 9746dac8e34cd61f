"""The forecasts of a result folder: one table each, listed in the summary."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from femsesop.core._errors import InputError

_NAME = re.compile(r"\w[\w .,+=()-]{0,79}")


def check_forecast_names(names: Iterable[str]) -> None:
    """Each name becomes that of a file, also where capitals make no difference."""
    seen = set()
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{name!r} cannot be the name of a forecast's file. Begin with a letter or digit, "
                "and use up to 80 of those, spaces and . , + - = ( ) _"
            )
        if name.casefold() in seen:
            raise InputError(f"two forecasts are called {name!r}")
        seen.add(name.casefold())


def forecast_file(folder: Path, name: str) -> Path:
    """Where a forecast is stored."""
    check_forecast_names([name])
    return folder / "forecasts" / f"{name}.csv"


def forecast_files(folder: Path) -> list[Path]:
    """Those that the folder's summary lists. Any others there are the user's own."""
    with suppress(OSError, ValueError, TypeError, KeyError, InputError):
        names = json.loads((folder / "summary.json").read_bytes())["forecasts"]
        return [path for name in names if (path := forecast_file(folder, name)).is_file()]
    return []
