"""XDMF as meshio, DOLFINx and legacy DOLFIN write it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import whole
from femsesop.io.containers._xdmf_file import XdmfFile
from femsesop.io.meshes._draft import Draft, look_up
from femsesop.io.meshes._labels import add_labels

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


def read(path: Path, tags: Path | None = None) -> Draft:
    """Read every grid of both files. A grid of tagged cells repeats them, and is merged later."""
    draft = Draft()
    labels = _add_grids(draft, XdmfFile(path), is_mesh=True)
    if tags is not None:
        extra = _add_grids(draft, XdmfFile(tags), is_mesh=False)
        if not any(arrays for _, arrays in extra):
            raise InputError(f"the file of tags, {tags.name}, has no values on cells or facets")
        labels = extra + labels
    for rows, arrays in labels:
        add_labels(draft, rows, arrays)
    return draft


def _add_grids(draft: Draft, file: XdmfFile, is_mesh: bool) -> list[tuple[dict, dict]]:
    """Add a file's elements, and return each grid's arguments for ``add_labels``."""
    labels = []
    for grid, topology in file.grids():
        points, rows = file.points(grid), {}
        if points is not None and not len(draft.points):
            draft.points = points
        for code, nodes, positions in _elements(file, topology):
            if points is not None and not np.array_equal(points, draft.points):
                used, copy = np.unique(nodes, return_inverse=True)
                own = points[look_up(np.arange(len(points)), used, "node")]
                nodes = _match(draft, own, None if is_mesh else file.path)[copy]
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
    distances, nearest = KDTree(draft.points).query(points, k=2)
    index, new = nearest[:, 0], distances[:, 0] > _SAME_POINT * np.abs(draft.points).max()
    if (unclear := ~new & (distances[:, 0] == distances[:, 1])).any():
        raise InputError(
            f"the mesh has two points at {points[unclear][0].tolist()}, and a grid with points of "
            "its own does not say which it means. Save all grids with the same points"
        )
    if tags is not None and new.any():
        raise InputError(
            f"{tags.name} belongs to another mesh: this one has no point {points[new][0].tolist()}"
        )
    index[new] = len(draft.points) + np.arange(np.count_nonzero(new))
    draft.points = np.vstack([draft.points, points[new]])
    return index


def _elements(file: XdmfFile, topology: Element) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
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
