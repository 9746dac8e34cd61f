"""Exodus II files, in netCDF's classic format or in netCDF-4."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import plain_text, whole
from femsesop.io.containers._sizes import read_dataset
from femsesop.io.meshes._draft import Draft, look_up, rows_by_value
from femsesop.io.meshes._reference import DIMENSION

_NODE_ORDER = {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 2376"
}
# The first three letters of an element type name its shape.
_SHAPES = {
    **dict.fromkeys(["SPH", "CIR", "NOD"], "point"),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], "interval"),
    **dict.fromkeys(["QUA", "SHE"], "quadrilateral"),
    "TRI": "triangle",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "prism",
    "PYR": "pyramid",
}
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
# Results are of no use here, and may be far larger than the mesh.
_MESH_VARIABLES = ("coord", "connect", "eb_", "ss_", "ns_", "elem_", "side_ss", "node_ns")

type _Variables = dict[str, np.ndarray]


def read(path: Path) -> Draft:
    """Read the elements, with blocks, side sets and node sets as groups."""
    variables, types = _load(path)
    draft = Draft(_NODE_ORDER, first_node=1)
    axes = [variables[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in variables]
    draft.points = np.transpose(axes or variables["coord"]).astype(float)
    count, kinds = 0, []
    for nodes, i, number, name in _sets(variables, "eb", "connect"):
        kind = types[f"connect{i}"].upper()
        if kind[:3] not in _SHAPES:
            raise InputError(f"block {number} has the element type {kind}, which is not supported")
        shape = _SHAPES[kind[:3]]
        if kind.startswith("SHELL") and nodes.shape[1] in (3, 6):
            shape = "triangle"
        positions = count + np.arange(len(nodes))
        numbering = variables.get("elem_num_map")
        block = draft.add(
            shape, nodes, positions + 1 if numbering is None else numbering[positions]
        )
        draft.mark(block, number)
        if name:
            draft.names[DIMENSION[shape], number] = name
        count += len(nodes)
        kinds.append(kind)
    _add_side_sets(draft, variables, kinds, count)
    for nodes, _, number, name in _sets(variables, "ns", "node_ns"):
        draft.mark_nodes(number, name, nodes)
    return draft


def _add_side_sets(draft: Draft, variables: _Variables, kinds: list[str], count: int) -> None:
    found = []
    for elements, i, number, name in _sets(variables, "ss", "elem_ss"):
        positions = look_up(1 + np.arange(count), elements, "element")
        for side, chosen in rows_by_value(whole(variables[f"side_ss{i}"])):
            found += [(number, name, side, *part) for part in draft.by_block(positions[chosen])]
    # A shell's first two sides are its faces. Some writers count so for every triangle in space.
    used = {side for _, _, side, block, _ in found if kinds[block].startswith("TRI")}
    triangles_are_shells = draft.points.shape[1] == 3 and (max(used, default=0) > 3 or used == {3})
    for number, name, side, block, rows in found:
        shape = draft.blocks[block].shape
        dim, sides = DIMENSION[shape] - 1, _SIDES.get(shape, "").split()
        if "SHELL" in kinds[block] or (shape == "triangle" and triangles_are_shells):
            side -= 2
            if side <= 0:
                draft.mark(block, name or f"sides:{number}", rows)
                continue
        if not sides:
            continue
        if not 1 <= side <= len(sides):
            raise InputError(f"side set {number} names a side that a {shape} does not have")
        draft.mark_side(block, number, rows, sides[side - 1])
        if name:
            draft.names[dim, number] = name


def _sets(
    variables: _Variables, kind: str, prefix: str
) -> Iterator[tuple[np.ndarray, int, int, str | None]]:
    """The members, position, number and name of each block or set that is not empty."""
    ids, names = variables.get(f"{kind}_prop1"), variables.get(f"{kind}_names")
    positions = [key.removeprefix(prefix) for key in variables if key.startswith(prefix)]
    for i in sorted(int(position) for position in positions if position.isdigit()):
        name = "" if names is None else plain_text(names[i - 1].tobytes().split(b"\0")[0]).strip()
        number = i if ids is None or ids[i - 1] < 0 else int(ids[i - 1])
        yield whole(variables[f"{prefix}{i}"]), i, number, name or None


def _load(path: Path) -> tuple[_Variables, dict[str, str]]:
    """The variables that describe the mesh, and the element type of each block."""
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"CDF\x05":
        raise InputError("netCDF's 64-bit data format is not supported; convert it: nccopy -k nc4")
    if magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as file:
            stored = {
                key: v for key, v in file.variables.items() if key.startswith(_MESH_VARIABLES)
            }
            types = {key: getattr(v, "elem_type", b"") for key, v in stored.items()}
            variables = {key: v.data for key, v in stored.items()}
    else:
        with h5py.File(path, "r") as file:
            stored = {key: file[key] for key in file if key.startswith(_MESH_VARIABLES)}
            types = {key: v.attrs.get("elem_type", b"") for key, v in stored.items()}
            variables = {key: read_dataset(v) for key, v in stored.items()}
    return variables, {key: np.asarray(kind).astype(str).item() for key, kind in types.items()}
