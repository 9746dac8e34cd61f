"""Meshes in the formats that meshio reads, with the tags that each keeps in its own way."""

import re
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._meshio_file import as_grid, read_meshio
from femsesop.io.containers._parsing import contents, plain_text
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._labels import add_labels
from femsesop.io.meshes._reference import DIMENSION

# Nastran's entries that connect nodes or bodies by other means than a shared node.
_NASTRAN_LINKS = re.compile(
    r"(?m)^(RBE\d|RBAR|RROD|RSPLINE|RTRPLT|RJOINT|MPC|BGSET|BCTSET|BCTABLE|BCTABL1|BCONECT"
    r"|CONTACT|TIE|CWELD|CFAST|CSEAM|CELAS\d|CBUSH|CGAP)\b"
)
# Arrays of whole numbers that are no labels.
_NOT_LABELS = ("cell_ids", "cell_tags", "facet_normals", "red", "green", "blue", "alpha")


def read(path: Path, kind: str) -> Draft:
    """Read a file in the format that meshio calls ``kind``."""
    special = {"nastran": _nastran, "su2": _su2, "obj": _obj, "med": _med}
    special |= {"ansys": _ansys, "flac3d": _flac3d}
    return special[kind](path) if kind in special else _draft(read_meshio(path, kind))


def _draft(mesh: meshio.Mesh) -> Draft:
    """The cells, with whole-number cell data as groups."""
    grid, draft = as_grid(mesh), Draft()
    draft.points = grid.points
    rows = {draft.add(shape, nodes, cells): cells for shape, nodes, cells in grid.blocks}
    add_labels(draft, rows, {n: v for n, v in grid.cell_data.items() if n not in _NOT_LABELS})
    return draft


def _nastran(path: Path) -> Draft:
    """Property numbers are the groups."""
    lines = plain_text(contents(path)).upper().expandtabs(8).split("\n")
    text = "\n".join(line for line in lines if line.strip())
    if re.search(r"(?m)^\s*INCLUDE\b", text):
        raise InputError("INCLUDE is not supported; export the mesh as one file")
    if "BEGIN BULK" not in text:  # Gmsh and others write the bulk data alone.
        text = f"BEGIN BULK\n{text}"
    mesh = read_meshio(path, "nastran", text + "\n")
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError(
            "some GRID entries have a local coordinate system; export them in the basic one"
        )
    draft = _draft(mesh)
    draft.links = list(dict.fromkeys(_NASTRAN_LINKS.findall(text)))
    return draft


def _su2(path: Path) -> Draft:
    """A marker that has a name gets a number too, since meshio keeps nothing else."""
    text, pattern = plain_text(contents(path)), re.compile(r"(?m)^\s*MARKER_TAG\s*=(.*)$")
    markers = [marker.strip() for marker in pattern.findall(text)]
    first = max((int(marker) for marker in markers if marker.isdigit()), default=0) + 1
    names = dict.fromkeys(marker for marker in markers if not marker.isdigit())
    numbers = {name: number for number, name in enumerate(names, first)}
    text = pattern.sub(lambda m: f"MARKER_TAG= {numbers.get(m[1].strip(), m[1])}", text)
    mesh = read_meshio(path, "su2", text + "\n")
    if (announced := re.search(r"NMARK\s*=\s*(\d+)", text)) and int(announced[1]) != len(markers):
        raise ValueError(f"it does not hold the {announced[1]} markers that it announces")
    if sum(map(int, re.findall(r"(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", text))) != _count(mesh):
        raise ValueError("it does not hold as many elements as it announces")
    draft = _draft(mesh)
    draft.names = {(mesh.points.shape[1] - 1, number): name for name, number in numbers.items()}
    return draft


def _count(mesh: meshio.Mesh) -> int:
    return sum(len(block) for block in mesh.cells)


def _obj(path: Path) -> Draft:
    """Groups are numbered from 0. A vertex may be followed by its colour."""
    mesh = read_meshio(path, "obj")
    mesh.points = mesh.points[:, :3]
    draft = _draft(mesh)
    names = re.findall(r"(?m)^[ \t]*g(?:[ \t]+(.*))?$", plain_text(contents(path)))
    draft.names = {(2, number): name.strip() for number, name in enumerate(names) if name.strip()}
    return draft


def _med(path: Path) -> Draft:
    """Each element or node belongs to one family, and each family to any number of groups."""
    mesh = read_meshio(path, "med")
    families = mesh.cell_data.get("cell_tags", [])
    node_families = mesh.point_data.get("point_tags", np.empty(0))
    mesh.cell_data = {}
    draft = _draft(mesh)
    for block, labels in enumerate(families):
        if not mesh.cell_tags:
            draft.label(block, np.abs(labels))
        for name, members in _groups(mesh.cell_tags).items():
            if len(rows := np.flatnonzero(np.isin(labels, members))):
                draft.mark(block, name, rows)
    for name, members in _groups(mesh.point_tags).items():
        draft.mark_nodes(None, name, np.flatnonzero(np.isin(node_families, members)))
    return draft


def _groups(families: dict[int, list[str]]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for family, names in families.items():
        for name in names:
            groups[name.strip("\0 ")].append(family)
    return groups


def _ansys(path: Path) -> Draft:
    mesh = read_meshio(path, "ansys")
    draft = _draft(mesh)
    has_faces = re.search(rb"(?m)^\s*\(\s*(20|30)?13\s*\(", contents(path))
    if has_faces and all(DIMENSION[b.shape] < mesh.points.shape[1] for b in draft.blocks):
        raise InputError(
            "it gives its cells by their faces alone, as Fluent does, which is not supported. "
            "Export the mesh as Abaqus or Nastran input"
        )
    return draft


def _flac3d(path: Path) -> Draft:
    """meshio calls a group "zone:NAME:SLOT", and counts its members through all blocks."""
    mesh = read_meshio(path, "flac3d")
    draft = _draft(mesh)
    for key, parts in mesh.cell_sets.items():
        for block, rows in draft.by_block(np.concatenate(parts)):
            draft.mark(block, key.split(":")[1].strip("\"' "), rows)
    return draft
