"""The line on which a key of a TOML file stands."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# Arrays that are open at the end of a line, within one another.
_DEEPEST = 3


def line_of(text: str, keys: Sequence[str | int]) -> int | None:
    """The first line with which the file has these nested keys, or as many of them as it has."""
    lines = text.split("\n")
    depth = _depth(text, keys)
    heads = ("\n".join(lines[:count]) for count in range(1, len(lines) + 1))
    return next((k for k, head in enumerate(heads, 1) if 0 < depth == _depth(head, keys)), None)


def _depth(head: str, keys: Sequence[str | int]) -> int:
    """How many of the keys the beginning of a file has."""
    for brackets in range(_DEEPEST + 1):
        try:
            data: Any = tomllib.loads(f"{head}\n{']' * brackets}")
        except ValueError:
            continue
        depth = 0
        with suppress(LookupError, TypeError):
            for key in keys:
                data, depth = data[key], depth + 1
        return depth
    return 0
