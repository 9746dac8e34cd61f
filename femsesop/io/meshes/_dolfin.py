"""Legacy DOLFIN's XML meshes, with markers in the same file or beside it."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import whole, xml_root
from femsesop.io.meshes._arrays import entity_ids
from femsesop.io.meshes._draft import Draft, look_up
from femsesop.io.meshes._labels import add_labels
from femsesop.io.meshes._reference import AROUND, DIMENSION, corner_count, entities, entity_shape

# dolfin-convert writes the markers of NAME.xml to files with these endings.
_COMPANIONS = ("_physical_region.xml", "_facet_region.xml")


def read(path: Path, tags: Path | None = None) -> Draft:
    """Read the mesh and its markers."""
    mesh = xml_root(path).find("mesh")
    if mesh is None:
        raise ValueError("it has no <mesh>")
    shape, draft = mesh.attrib["celltype"], Draft()
    if shape not in DIMENSION:
        raise InputError(f"the cell type {shape!r} is not supported")
    vertices = _table(mesh.findall("vertices/vertex"), "index", *"xyz"[: int(mesh.attrib["dim"])])
    draft.node_numbers, draft.points = whole(vertices[:, 0]), vertices[:, 1:]
    corners = [f"v{i}" for i in range(corner_count(shape))]
    table = whole(_table(mesh.findall(f"cells/{shape}"), "index", *corners))
    table = table[look_up(table[:, 0], np.arange(len(table)), "cell")]
    # Markers refer to simplices with sorted vertices. Boxes are in the order of Basix.
    cells = table[:, 1:] if shape in AROUND else np.sort(table[:, 1:], axis=1)
    draft.add(shape, cells[:, AROUND.get(shape, slice(None))], table[:, 0])
    stem = path.name.removesuffix(".gz").removesuffix(".xml")
    beside = [path.with_name(stem + end + gz) for end in _COMPANIONS for gz in ("", ".gz")]
    files = [file for file in ([tags] if tags else []) + beside if file.exists()]
    roots = [*map(xml_root, dict.fromkeys(file.resolve() for file in files)), mesh.find("domains")]
    for root in roots:
        for tag in ("mesh_function", "mesh_value_collection"):
            for markers in [] if root is None else root.iter(tag):
                if markers.find("entity") is not None or markers.find("value") is not None:
                    _add_markers(draft, shape, cells, markers)
    return draft


def _table(elements: list[Element], *columns: str) -> np.ndarray:
    rows = [[element.attrib[column] for column in columns] for element in elements]
    return np.array(rows, dtype=float).reshape(-1, len(columns))


def _add_markers(draft: Draft, shape: str, cells: np.ndarray, markers: Element) -> None:
    dim = int(markers.attrib["dim"])
    if shape in AROUND and 0 < dim < DIMENSION[shape]:
        raise InputError(f"markers on the sides of a {shape} are not supported; use XDMF")
    candidates = cells[:, entities(shape, dim)]
    if markers.tag == "mesh_function":
        index, values = _table(markers.findall("entity"), "index", "value").T
        nodes = _numbered(candidates, values[np.argsort(index)])[whole(index)]
    else:
        cell, local, values = _table(
            markers.findall("value"), "cell_index", "local_entity", "value"
        ).T
        nodes = candidates[look_up(np.arange(len(cells)), whole(cell), "cell"), whole(local)]
    part = entity_shape(shape, dim)
    block = draft.add(part, nodes[:, AROUND.get(part, slice(None))])
    add_labels(draft, {block: np.arange(len(nodes))}, {markers.get("name", "markers"): values})


def _numbered(candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The distinct entities among each cell's ``candidates``, in DOLFIN's numbering.

    The file does not record that numbering. Later versions sort entities by their vertices,
    and earlier ones count them as they appear. The wrong one scatters the marked facets over
    the mesh, so the one that puts more of them on the boundary is taken.
    """
    rows = candidates.reshape(-1, candidates.shape[2])
    _, first, sharing = np.unique(entity_ids(rows), return_index=True, return_counts=True)
    if len(first) != len(values):
        raise InputError(
            f"its markers belong to another mesh: there are {len(values)} for {len(first)} entities"
        )
    if candidates.shape[1] == 1:
        return rows
    appearing = np.argsort(first)
    distinct, counts = np.unique(values, return_counts=True)
    marked = values != distinct[counts.argmax()]
    if candidates.shape[2] > 1 and sharing[appearing][marked].sum() < sharing[marked].sum():
        first = first[appearing]
    return rows[first]
