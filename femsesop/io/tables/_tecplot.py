"""Tecplot's text format, whose point data are a table with more than a header around it."""

import re
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows

_VARIABLES = re.compile(r"(?i)\s*variables\s*=")
_ZONE = re.compile(r"(?i)\s*zone\b")
_DATA = re.compile(r"\s*[-+.\d]")
_HEAD_LINES = 50  # VARIABLES follows a title and a few comments at most


def untangle_tecplot(lines: list[str], path: Path) -> list[str]:
    """Reduce a Tecplot file to one header and its points, in place. Other files are left alone.

    Returns:
        Notes for the user.
    """
    header = next((i for i, line in enumerate(lines[:_HEAD_LINES]) if _VARIABLES.match(line)), None)
    zones = [] if header is None else [i for i, line in enumerate(lines) if _ZONE.match(line)]
    if header is None or not zones:
        return []
    names = [line for line in lines[header + 1 : zones[0]] if line.lstrip().startswith('"')]
    lines[header] = " ".join([lines[header], *names])
    lines[header + 1 : zones[0]] = [""] * (zones[0] - header - 1)
    for start, end in zip(zones, [*zones[1:], len(lines)], strict=True):
        data = [i for i in range(start, end) if _DATA.match(lines[i])] or [end]
        record = re.sub(r'"[^"]*"', "", " ".join(lines[start : data[0]]))
        if re.search(r"(?i)=\s*(fe)?block", record):
            raise InputError(
                f"{path}, line {start + 1}: this zone lists one variable after the other. "
                "Export it with DATAPACKING=POINT."
            )
        lines[start : data[0]] = [""] * (data[0] - start)
        if nodes := re.search(r"(?i)\b(n|nodes)\s*=\s*(\d+)", record):
            for index in data[int(nodes[2]) :]:  # the elements' lists of nodes
                lines[index] = ""
    if len(zones) == 1:
        return []
    starts = name_rows("line", (index + 1 for index in zones))
    return [f"{path}, {starts}: these {len(zones)} zones are read as one set of points."]
