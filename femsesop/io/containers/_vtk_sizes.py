"""The sizes that VTK files announce.

VTK sets memory aside for whatever is announced, and ends the process if there is none.
"""

import base64
import math
import re
from pathlib import Path

import numpy as np

from femsesop.io.containers._sizes import MOST_COMPRESSION, check_announced

# The lines of a legacy file that announce sizes: those of a keyword, and the head of an array.
_LEGACY_SIZES = re.compile(
    rb"(?im)^[ \t]*(?:(DIMENSIONS)|POINTS|CELLS|CELL_TYPES|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS"
    rb"|[XYZ]_COORDINATES|POINT_DATA|CELL_DATA|(?:FIELD|LOOKUP_TABLE|SCALARS \S+) \S+"
    rb"|([a-z_]\S*)(?= \d+ \d+ [a-z]))((?:[ \t]+-?\d+)+)"
)
_CELL_LIST = re.compile(
    rb"(?im)^[ \t]*(?:CELLS|VERTICES|LINES|POLYGONS) +(\d+) +(\d+)[ \r]*\n(?!\s*OFFSETS)"
)
# A regular grid without arrays is a few lines long, so its size says nothing below this.
_BARE_GRID_POINTS = 10**6


def announced(data: bytes, what: str) -> list[int]:
    """The values of every attribute NumberOf``what``."""
    return [int(n) for n in re.findall(rb"NumberOf%s\s*=\s*[\"']\s*(\d+)" % what.encode(), data)]


def check_xml(path: Path) -> None:
    """Check the counts of an XML file."""
    data, _, appended = path.read_bytes().partition(b"<AppendedData")
    if re.search(rb"NumberOf\w+\s*=\s*[\"']\s*-", data):
        raise ValueError("it announces a negative number of points, cells or components")
    rows = {what.lower(): sum(announced(data, what)) for what in ("Points", "Cells", "Tuples")}
    width = max(announced(data, "Components"), default=1)
    for offsets in re.findall(rb"Name=.offsets[^>]*>([\s\d]*)<", data):
        rows["nodes of cells"] = max([rows.get("nodes of cells", 0), *map(int, offsets.split())])
    # The widest array may belong to the points or to the cells.
    rows["values in an array"] = width * min(rows["points"], rows["cells"])
    compression = MOST_COMPRESSION if re.search(rb"compressor\s*=\s*[\"']vtk", data) else 1
    for what, count in rows.items():
        check_announced(path, count, what, compression)
    if compression > 1:
        check_announced(path, _most_blocks(data, appended), "compressed blocks")
    # Here a lack of memory is an exception. The pages are never touched.
    np.empty((max(rows.values()), 3))


def _most_blocks(data: bytes, appended: bytes) -> int:
    """Each compressed array starts with its number of blocks."""
    size = 8 if re.search(rb"header_type\s*=\s*.UInt64", data) else 4
    heads = [
        base64.b64decode(head)
        for head in re.findall(rb"format=.binary.[^>]*>\s*([\w+/]{12})", data)
    ]
    tag, _, body = appended.partition(b"_")
    for offset in map(int, re.findall(rb"\soffset\s*=\s*.\s*(\d+)", data)):
        head = body[offset : offset + 12]
        heads.append(head if b"raw" in tag else base64.b64decode(head))
    is_big = b"BigEndian" in data[:1000]
    return max((int.from_bytes(h[:size], "big" if is_big else "little") for h in heads), default=0)


def _check_cell_list(data: bytes, count: int, size: int, is_binary: bool) -> None:
    """Before version 5, each cell starts with its number of nodes."""
    if is_binary:
        values = np.frombuffer(data, ">i4", size).tolist()
    else:
        values = data.split(maxsplit=size)[:size]
    position = 0
    while count and 0 <= position < len(values):
        position, count = position + 1 + abs(int(values[position])), count - 1
    if count or position != size:
        raise ValueError("its cells do not have as many nodes as it announces")


def check_legacy(path: Path, data: bytes) -> None:
    """Check the counts in the contents of a legacy file."""
    for grid, array, words in _LEGACY_SIZES.findall(data):
        counts = [int(word) for word in words.split()]
        if min(counts) < 0:
            raise ValueError("it announces a negative size")
        count = math.prod(counts) if grid or array else max(counts)
        if not grid or count > _BARE_GRID_POINTS:
            check_announced(path, count, "points" if grid else "entries")
    is_binary = bool(re.search(rb"(?im)^\s*BINARY\s*$", data[:1000]))
    for head in _CELL_LIST.finditer(data):
        _check_cell_list(data[head.end() :], int(head[1]), int(head[2]), is_binary)
