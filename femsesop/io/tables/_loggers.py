"""The exports of Solinst's and Van Essen's (Diver) level loggers, and of LabVIEW.

Each is known by its content, and reduced to one header and its rows. The lines keep their numbers.
"""

import html
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io.tables._cells import find_separator, split
from femsesop.io.tables._labview import is_labview, untangle_labview

_HEAD_LINES = 20  # among which a format shows itself
_BANNER = re.compile(r"(?i)\W*data file for datalogger|\W*\[logger settings\]")
_FOOTER = re.compile(r"(?i)\W*end of data file of datalogger")
_SERIAL = re.compile(r"(?i)\W*serial[_ ]number\s*:")
_ROW = re.compile(r'(\d+[,;\t])?[\s"]*\d{1,4}[-/.](\d\d?|[^\W\d]{3})[-/.]\d{1,4}')
_MOMENT = re.compile(r"(?i)\s*\S+\s+\d+:\d\d(:\d\d)?(\.\d+|,\d+(?=\s))?( ?[ap]m)?")
_CHANNEL = re.compile(r"(?i)\W*\[channel (\d+)")
_ELEMENT = re.compile(r"<(\w+)>([^<]*)</\1>")


@dataclass(frozen=True)
class Export:
    """What a logger's header says about the table below it.

    Attributes:
        separator: That of the reduced table, if it is known.
        zone: The zone of the logger's clock, if it is given.
        level: The heading of the first channel, which is the level, if there are several.
        notes: What the user should know.
    """

    separator: str = ""
    zone: str = ""
    level: str = ""
    notes: list[str] = field(default_factory=list)


def untangle_export(lines: list[str], path: Path) -> Export:
    """Reduce a logger's export to a table, in place. Other files are left alone."""
    head = lines[:_HEAD_LINES]
    if any(map(is_labview, head)):
        return Export("\t", notes=untangle_labview(lines, path))
    if any("<Body_xle" in line for line in head):
        return _untangle_xle(lines, path)
    for index in range(max(len(lines) - _HEAD_LINES, 0), len(lines)):
        if _FOOTER.match(lines[index]):
            lines[index] = ""
    first = next(
        (i for i, line in enumerate(head) if _BANNER.match(line) or _SERIAL.match(line)), None
    )
    if first is None:
        return Export()
    start = next((i for i in range(first, len(lines)) if _ROW.match(lines[i])), 0)
    above = next((i for i in range(start - 1, first, -1) if lines[i].strip(' \t,;"')), None)
    if above is None:
        return Export()
    if _SERIAL.match(lines[first]):
        return _untangle_solinst_csv(lines, above, start)
    if again := [i for i in range(start, len(lines)) if _BANNER.match(lines[i])]:
        raise InputError(
            f"{path}, line {again[0] + 1}: a second export starts here. Split the file."
        )
    return _untangle_sections(lines, above, start, path)


def _untangle_sections(lines: list[str], above: int, start: int, path: Path) -> Export:
    """Solinst's .lev, and Diver's .mon and CSV, which all begin with sections of settings."""
    settings, last = lines[:above], lines[above].strip(' \t,;"')
    zone = re.search(r"(?im)^\W*instrument number\s*=.*?(UTC[-+\d:.]*)", "\n".join(settings))
    lines[:above], notes = [""] * above, []
    if not (last.isdecimal() or last.lower() == "[data]"):  # the table has a header of its own
        names = split(lines[above], find_separator(lines[start : start + _HEAD_LINES]))
        names = [name.strip() for name in names[1:] if name.strip().lower() not in ("", "time")]
        return Export(zone=zone[1] if zone else "", level=names[0] if len(names) > 1 else "")
    rows = {i: match for i in range(start, len(lines)) if (match := _MOMENT.match(lines[i]))}
    names = _tabulate(lines, rows, _channels(settings), path)
    lines[above] = "\t".join(["Date/time", *names])
    if last.isdecimal() and int(last) != len(rows):
        notes.append(
            f"{path}, line {above + 1}: {last} readings are announced, but {len(rows)} follow. "
            "Was the file cut short?"
        )
    return Export("\t", zone[1] if zone else "", names[0] if len(names) > 1 else "", notes)


def _channels(settings: list[str]) -> list[str]:
    """The heading of each channel. Its later section, which describes the data, counts."""
    channels: dict[int, dict[str, str]] = {}
    section: dict[str, str] = {}
    for line in settings:
        if match := _CHANNEL.match(line):
            section = channels.setdefault(int(match[1]), {})
        elif line.lstrip(' "').startswith("["):
            section = {}
        elif "=" in line:
            key, value = line.split("=", 1)
            section[key.strip(' \t"').lower()] = value.strip(' \t,;"')
    headings = []
    for number, section in sorted(channels.items()):
        # Without a line for the unit, it follows the reference level.
        reference = section.get("reference") or section.get("reference level") or ""
        unit = section.get("unit") or " ".join(reference.split()[1:])
        name = re.sub(r"^\d: ?", "", section.get("identification", "")) or f"Channel {number}"
        headings.append(f"{name} ({unit})" if unit else name)
    return headings


def _tabulate(
    lines: list[str], rows: dict[int, re.Match[str]], names: list[str], path: Path
) -> list[str]:
    """Put tabs between the values, of which a missing one is blank. Returns their headings."""
    values = {i: list(re.finditer(r"[^\s;]+", lines[i][row.end() :])) for i, row in rows.items()}
    width = max(map(len, values.values()), default=0)
    names = names + [f"Channel {number + 1}" for number in range(len(names), width)]
    # The values are flush right, so a full row tells where each channel's ends.
    full = next((found for found in values.values() if len(found) == len(names)), [])
    ends = [value.end() for value in full]
    for index, found in values.items():
        cells = [value[0] for value in found]
        if len(found) < len(names):
            by_end = {value.end(): value[0] for value in found}
            if not by_end.keys() <= set(ends):
                raise InputError(
                    f"{path}, line {index + 1}: the logger has {len(names)} channels, and it is "
                    "not clear which lack a value here. Write NaN for them, or delete the line."
                )
            cells = [by_end.get(end, "") for end in ends] or [""] * len(names)
        lines[index] = "\t".join([rows[index][0].strip(), *cells]).replace(",", ".")
    return names


def _untangle_solinst_csv(lines: list[str], above: int, start: int) -> Export:
    """Above the table, each channel's name is followed by its unit."""
    separator = max(",;\t", key=lines[above].count)
    names = [name.strip() for name in split(lines[above], separator)]
    times = [name for name in names if name.lower() in ("date", "time", "ms", "100 ms")]
    if len(times) < 2:  # another maker's file, which also starts with a serial number
        return Export()
    channels = [name for name in names if name and name not in times]
    settings = [line.strip(' \t,;"') for line in lines[:above]]
    for name, line in pairwise(settings):
        if name in channels and (unit := re.fullmatch(r"(?i)unit\s*:\s*([^,;\t]+)", line)):
            names = [f"{each} ({unit[1]})" if each == name else each for each in names]
    lines[:start] = [""] * above + [separator.join(names)] + [""] * (start - above - 1)
    return Export(separator, level=channels[0] if len(channels) > 1 else "")


def _untangle_xle(lines: list[str], path: Path) -> Export:
    """Solinst's XML. It is flat, and often not well-formed, so its elements are matched as text."""
    text = "\n".join(lines)
    if "</Data>" not in text:
        raise InputError(f"{path}: the file ends before its readings do. Export it again.")
    channels = {}
    for number, body in re.findall(r"(?s)<Ch(\d+)_data_header>(.*?)</Ch\1_data_header>", text):
        facts = _elements(body)
        name, unit = facts.get("identification") or f"Channel {number}", facts.get("unit")
        channels[f"ch{number}"] = f"{name} ({unit})" if unit else name
    rows, line, position = ["\t".join(["Date", "Time", "ms", *channels.values()])], 0, 0
    for log in re.finditer(r"(?s)<Log\b[^>]*>(.*?)</Log>", text):
        line, position = line + text.count("\n", position, log.start()), log.start()
        facts = _elements(log[1])
        rows += [""] * (line - len(rows))
        cells = [facts.get(key, "") for key in ("date", "time", "ms", *channels)]
        rows.append("\t".join(cells).replace(",", "."))
    lines[:] = rows
    return Export("\t", level=next(iter(channels.values())) if len(channels) > 1 else "")


def _elements(xml: str) -> dict[str, str]:
    return {tag.lower(): html.unescape(text).strip() for tag, text in _ELEMENT.findall(xml)}
