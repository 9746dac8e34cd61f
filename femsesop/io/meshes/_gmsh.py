"""Gmsh files of version 2 and 4.1, ASCII and binary."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import contents, numbers, plain_text, whole
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._reference import DIMENSION

NODE_ORDER = {
    "tetrahedron": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567",
}
_TYPES = {
    code: (shape, nodes)
    for shape, codes in {
        "point": {15: 1},
        "interval": {1: 2, 8: 3},
        "triangle": {2: 3, 9: 6},
        "quadrilateral": {3: 4, 16: 8, 10: 9},
        "tetrahedron": {4: 4, 11: 10},
        "hexahedron": {5: 8, 17: 20, 12: 27},
        "prism": {6: 6, 18: 15, 13: 18},
        "pyramid": {7: 5, 19: 13, 14: 14},
    }.items()
    for code, nodes in codes.items()
}


class _Section:
    """The numbers of one section, taken in turn. ``binary`` maps their kinds to binary types."""

    def __init__(self, body: bytes, binary: dict[str, np.dtype] | None) -> None:
        self.binary, self.body, self.position = binary, body, 0
        self.values = np.empty(0) if binary else numbers(body.decode("latin-1"))

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next ``count`` values of the kind "int", "size", "real" or "byte"."""
        end = self.position + int(count) * (self.binary[kind].itemsize if self.binary else 1)
        if count < 0 or end > len(self.body if self.binary else self.values):
            raise ValueError("a section holds fewer numbers than it announces")
        if self.binary:
            values = np.frombuffer(self.body, self.binary[kind], count, self.position)
        else:
            values = self.values[self.position : end]
        self.position = end
        return values if kind in ("real", "byte") else whole(values)

    def counted(self) -> np.ndarray:
        """A list of integers that follows its length."""
        return self.take("int", self.take("size", 1)[0])

    def heading(self) -> int:
        """The count that opens a section of version 2, which is text in a binary file too."""
        if not self.binary:
            return self.take("int", 1)[0]
        self.position = self.body.index(b"\n") + 1
        return int(self.body[: self.position])

    def rest(self) -> np.ndarray:
        """All remaining values, as integers."""
        if self.binary:
            return self.take("int", (len(self.body) - self.position) // 4)
        return self.take("int", len(self.values) - self.position)

    def finish(self) -> None:
        """Check that nothing is left, which would be lost silently."""
        left = self.body[self.position :].strip() if self.binary else self.values[self.position :]
        if len(left):
            raise ValueError("a section holds more numbers than it announces")


def read(path: Path) -> Draft:
    """Read the nodes, elements and physical groups."""
    data = contents(path)
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]):
        data = plain_text(data).encode()
    sections = _sections(data)
    if "MeshFormat" not in sections:
        raise ValueError("it has no $MeshFormat section")
    version, is_binary, size, *mark = sections["MeshFormat"].split(maxsplit=3)
    if not (2 <= float(version) < 3 or float(version) == 4.1):
        raise InputError(f"it has Gmsh's format {version.decode()}; save it as 4.1 or 2.2")
    is_parametric = "ParametricNodes" in sections
    if is_parametric:
        sections["Nodes"] = sections["ParametricNodes"]
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise ValueError(f"it has no ${name} section")
    binary = None
    if int(is_binary):
        endian = "<" if mark[0][0] == 1 else ">"
        kinds = {"int": "i4", "size": f"u{int(size)}", "real": "f8", "byte": "u1"}
        binary = {kind: np.dtype(endian + code) for kind, code in kinds.items()}
    draft = Draft(NODE_ORDER)
    names = plain_text(sections.get("PhysicalNames", b""))
    for dim, number, name in re.findall(r'(?m)^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?\s*$', names):
        draft.names[int(dim), abs(int(number))] = name
    nodes, elements = _Section(sections["Nodes"], binary), _Section(sections["Elements"], binary)
    if float(version) < 3:
        (_parametric_nodes_2 if is_parametric else _nodes_2)(draft, nodes)
        _elements_2(draft, elements)
    else:
        physical: dict[tuple[int, int], np.ndarray] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                physical |= _entities(_Section(sections[name], binary), name != "Entities")
        _nodes_4(draft, nodes)
        _elements_4(draft, elements, physical)
        held = max((DIMENSION[block.shape] for block in draft.blocks), default=0)
        draft.lacks_body = held < max((dim for dim, _ in physical), default=0)
    nodes.finish()
    elements.finish()
    return draft


def _sections(data: bytes) -> dict[str, bytes]:
    sections, position = {}, 0
    while start := re.compile(rb"\$(\w+)[ \t\r]*\n").search(data, position):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"the section ${start[1].decode()} does not end")
        sections[start[1].decode()] = data[start.end() : end]
        position = end + 1
    return sections


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(
            f"it has elements of Gmsh's type {code}; only first and second order are supported"
        )
    return _TYPES[code]


def _nodes_2(draft: Draft, section: _Section) -> None:
    count = section.heading()
    if section.binary:
        record = np.dtype([("number", section.binary["int"]), ("x", section.binary["real"], 3)])
        records = section.take("byte", count * record.itemsize).view(record)
        draft.node_numbers, draft.points = whole(records["number"]), records["x"]
    else:
        rows = section.take("real", 4 * count).reshape(-1, 4)
        draft.node_numbers, draft.points = whole(rows[:, 0]), rows[:, 1:]


def _parametric_nodes_2(draft: Draft, section: _Section) -> None:
    """Each node is followed by its entity, and on a curve or surface by its parameters."""
    tags, points = [], []
    for _ in range(section.heading()):
        tags.append(section.take("int", 1)[0])
        points.append(section.take("real", 3))
        dim = section.take("int", 2)[0]
        section.take("real", dim if dim < 3 else 0)
    draft.node_numbers, draft.points = np.array(tags), np.reshape(points, (-1, 3))


def _elements_2(draft: Draft, section: _Section) -> None:
    remaining, values = section.heading(), section.rest()
    # Rows differ in length, so find where each begins before taking them by the thousand.
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)
    position, view = 0, memoryview(values)
    while remaining > 0 and position + 3 <= len(view):
        if section.binary:
            code, count, tags = view[position : position + 3]
            position, width = position + 3, 1 + tags + _element_type(code)[1]
        else:
            code, count, tags = view[position + 1], 1, view[position + 2]
            width = 3 + tags + _element_type(code)[1]
        if tags < 0 or not 0 <= count * width <= len(view) - position:
            break
        starts[code, tags].extend(range(position, position + count * width, width))
        position, remaining = position + count * width, remaining - count
    if remaining or position != len(values):
        raise ValueError("$Elements does not hold as many elements as it announces")
    labels = {}
    for (code, tags), rows in starts.items():
        shape, width = _TYPES[code]
        first_tag = np.array(rows, dtype=np.int64) + (1 if section.binary else 3)
        nodes = values[first_tag[:, None] + tags + np.arange(width)]
        block = draft.add(shape, nodes, values[rows])
        if tags:
            labels[block] = np.abs(values[first_tag])
    # A file without groups has the physical number 0 throughout.
    if any(label.any() for label in labels.values()):
        for block, label in labels.items():
            draft.label(block, label)


def _entities(section: _Section, partitioned: bool) -> dict[tuple[int, int], np.ndarray]:
    """The physical numbers of each (dimension, entity)."""
    if partitioned:
        section.take("int", 2 * section.take("size", 2)[1])  # Ghost entities.
    physical = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = section.take("int", 1)[0], dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.counted()  # Partitions.
            section.take("real", 6 if dim else 3)  # Bounding box.
            groups = np.abs(section.counted())
            # A border between partitions repeats the groups of the entity that it cuts.
            if parent_dim == dim:
                physical[dim, tag] = groups
            if dim:
                section.counted()  # Bounding entities.
    return physical


def _nodes_4(draft: Draft, section: _Section) -> None:
    tags, points = [np.empty(0, dtype=np.int64)], [draft.points]
    for _ in range(section.take("size", 4)[0]):
        dim, _, parametric = section.take("int", 3)
        count, width = section.take("size", 1)[0], 3 + dim * parametric
        tags.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    draft.node_numbers, draft.points = np.concatenate(tags), np.vstack(points)


def _elements_4(
    draft: Draft, section: _Section, physical: dict[tuple[int, int], np.ndarray]
) -> None:
    for _ in range(section.take("size", 4)[0]):
        _, entity, code = section.take("int", 3)
        shape, width = _element_type(code)
        count = section.take("size", 1)[0]
        rows = section.take("size", count * (1 + width)).reshape(count, 1 + width)
        block = draft.add(shape, rows[:, 1:], rows[:, 0])
        for number in physical.get((DIMENSION[shape], entity), ()):
            draft.mark(block, int(number))
