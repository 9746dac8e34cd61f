"""XDMF as meshio, DOLFINx and legacy DOLFIN write it."""

import errno
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.io._meshes._draft import Draft, look_up, whole
from femsesop.io._meshes._labels import add_labels
from femsesop.io._meshes._text import numbers, xml_root

# Each topology's code in a mixed list, with its shape, its number of nodes, and its names.
_TOPOLOGIES = {
    1: ("point", 1, "polyvertex"),
    2: ("interval", 2, "polyline"),
    4: ("triangle", 3, "triangle"),
    5: ("quadrilateral", 4, "quadrilateral"),
    6: ("tetrahedron", 4, "tetrahedron"),
    7: ("pyramid", 5, "pyramid"),
    8: ("prism", 6, "wedge"),
    9: ("hexahedron", 8, "hexahedron"),
    34: ("interval", 3, "edge_3"),
    35: ("quadrilateral", 9, "quadrilateral_9 quad_9"),
    36: ("triangle", 6, "triangle_6 tri_6"),
    37: ("quadrilateral", 8, "quadrilateral_8 quad_8"),
    38: ("tetrahedron", 10, "tetrahedron_10 tet_10"),
    48: ("hexahedron", 20, "hexahedron_20 hex_20"),
    50: ("hexahedron", 27, "hexahedron_27 hex_27"),
}
# Points of two grids coincide within this fraction of the largest coordinate (single precision).
_SAME_POINT = 1e-6


class _File:
    """An XDMF file, and the arrays that it points to."""

    def __init__(self, path: Path) -> None:
        self.path, self.root = path, xml_root(path)
        if self.root.tag != "Xdmf":
            raise ValueError(f"{path.name} starts with <{self.root.tag}>")

    def grids(self, parent: Element | None = None) -> Iterator[tuple[Element, Element]]:
        """Each grid that has a topology, and that. Of a time series only the first step counts."""
        children = self.root.findall("Domain/Grid") if parent is None else parent.findall("Grid")
        if parent is not None and parent.get("CollectionType", "").lower() == "temporal":
            children = children[:1]
        for grid in children:
            if (topology := self.find(grid, "Topology")) is not None:
                yield grid, topology
            yield from self.grids(grid)

    def find(self, parent: Element, tag: str) -> Element | None:
        """The child with this tag, or the element that it refers to."""
        element = parent.find(tag)
        if element is None or "Reference" not in element.attrib:
            return element
        target = element.text if element.attrib["Reference"] == "XML" else element.get("Reference")
        return self.root.find("." + (target or "").strip().removeprefix("/Xdmf"))

    def array(self, parent: Element) -> np.ndarray:
        """The values of the element's data item."""
        item = self.find(parent, "DataItem")
        if item is None:
            raise ValueError(f"<{parent.tag}> has no data")
        storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if storage == "HDF":
            name, dataset = text.rsplit(":", 1)
            with h5py.File(self._beside(name), "r") as file:
                return file[dataset][()]
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        if storage == "BINARY":
            endian = ">" if item.get("Endian") == "Big" else "<"
            size = 1 if "char" in kind else item.get("Precision", "4")
            values = np.fromfile(
                self._beside(text),
                f"{endian}{kind[0].replace('c', 'i')}{size}",
                count=np.prod(whole(numbers(item.attrib["Dimensions"]))),
                offset=int(item.get("Seek", 0)),
            )
        else:
            values = numbers(text)
            if kind != "float" and np.abs(values).max(initial=0) < 2**53:
                values = whole(values)
        return values.reshape(whole(numbers(item.get("Dimensions", "-1"))))

    def points(self, grid: Element) -> np.ndarray | None:
        """The grid's points with three coordinates, or None if it uses those of the mesh."""
        geometry = self.find(grid, "Geometry")
        if geometry is None:
            return None
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ"):
            raise InputError(f"the geometry type {layout} is not supported; use XY or XYZ")
        points = self.array(geometry).reshape(-1, len(layout)).astype(float)
        return np.pad(points, [(0, 0), (0, 3 - len(layout))])

    def _beside(self, name: str) -> Path:
        """A data file, by its path from this file or, if both were moved, by its name alone."""
        relative = Path(name.strip().replace("\\", "/"))
        for path in (self.path.parent / relative, self.path.parent / relative.name):
            if path.is_file():
                return path
        reason = f"{os.strerror(errno.ENOENT)} (it holds the data of {self.path.name})"
        raise FileNotFoundError(errno.ENOENT, reason, str(path))


def read(path: Path, tags: Path | None = None) -> Draft:
    """Read every grid of both files. A grid of tagged cells repeats them, and is merged later."""
    draft = Draft()
    labels = _add_grids(draft, _File(path), is_mesh=True)
    if tags is not None:
        extra = _add_grids(draft, _File(tags), is_mesh=False)
        if not any(arrays for _, arrays in extra):
            raise InputError(f"the file of tags, {tags.name}, has no values on cells or facets")
        labels = extra + labels
    for rows, arrays in labels:
        add_labels(draft, rows, arrays)
    return draft


def _add_grids(draft: Draft, file: _File, is_mesh: bool) -> list[tuple[dict, dict]]:
    """Add a file's elements, and return each grid's arguments for ``add_labels``."""
    labels = []
    for grid, topology in file.grids():
        points, rows = file.points(grid), {}
        if points is not None and not len(draft.points):
            draft.points = points
        for code, nodes, positions in _elements(file, topology):
            if points is not None and not np.array_equal(points, draft.points):
                own = points[look_up(np.arange(len(points)), nodes, "node")]
                nodes = _match(draft, own, None if is_mesh else file.path)
            rows[draft.add(_TOPOLOGIES[code][0], nodes, positions)] = positions
        arrays = {
            attribute.get("Name", ""): file.array(attribute)
            for attribute in grid.findall("Attribute")
            if attribute.get("Center", "").lower() == "cell"
        }
        labels.append((rows, arrays))
    # meshio keeps the names of Gmsh's groups in a document of their own.
    for information in file.root.iter("Information"):
        if (text := (information.text or "").strip()).startswith("<main"):
            for entry in ElementTree.fromstring(text):
                draft.names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return labels


def _match(draft: Draft, points: np.ndarray, tags: Path | None) -> np.ndarray:
    """Find points, numbered otherwise, among the mesh's. A file of ``tags`` may not add any."""
    distance, index = KDTree(draft.points).query(points)
    new = distance > _SAME_POINT * np.abs(draft.points).max()
    if tags is not None and new.any():
        raise InputError(
            f"{tags.name} belongs to another mesh: this one has no point {points[new][0].tolist()}"
        )
    added, position = np.unique(points[new], axis=0, return_inverse=True)
    index[new] = len(draft.points) + position
    draft.points = np.vstack([draft.points, added])
    return index


def _elements(file: _File, topology: Element) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each type of element in the grid: its code, the nodes, and the positions in the grid."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    codes = [code for code, entry in _TOPOLOGIES.items() if name in entry[2].split()]
    if not codes and name != "mixed":
        raise InputError(f"the topology type {name!r} is not supported")
    values, base = whole(file.array(topology)), int(topology.get("BaseOffset", 0))
    if codes:
        nodes = values if values.ndim == 2 else values.reshape(-1, _TOPOLOGIES[codes[0]][1])
        yield codes[0], nodes - base, np.arange(len(nodes))
        return
    values = values.ravel()
    found: dict[int, list[tuple[int, int]]] = defaultdict(list)
    view, start, count = memoryview(values), 0, 0
    while start < len(view):
        code = view[start]
        if code not in _TOPOLOGIES or (code == 2 and view[start + 1] != 2):
            raise InputError(
                f"element {count} has the topology code {code}, which is not supported"
            )
        start += 2 if code <= 2 else 1  # Points and lines state their number of nodes.
        found[code].append((start, count))
        start, count = start + _TOPOLOGIES[code][1], count + 1
    for code, entries in found.items():
        starts, positions = np.array(entries).T
        yield code, values[starts[:, None] + np.arange(_TOPOLOGIES[code][1])] - base, positions
