"""Fields on a grid: from DOLFINx functions to files, and back.

DOLFINx and MPI are imported only by the two collective functions, so that a stored result can
be read and drawn without them.
"""

from __future__ import annotations

import base64
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from femsesop.core._errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

    from dolfinx.fem import Function, FunctionSpace

type _Arrays = dict[str, np.ndarray]
type _Contents = tuple[np.ndarray, list[tuple[str, np.ndarray]], _Arrays, _Arrays]

# For each shape, the number of nodes at degrees 1 and 2, and VTK's code for that cell.
_VTK_TYPES = {
    "interval": {2: 3, 3: 21},
    "triangle": {3: 5, 6: 22},
    "quadrilateral": {4: 9, 9: 28},
    "tetrahedron": {4: 10, 10: 24},
    "hexahedron": {8: 12, 27: 29},
}
# A fragment of the cell's name in meshio, VTK and XDMF, and its shape, highest dimension first.
_SHAPES = (
    {"tet": "tetrahedron", "hex": "hexahedron", "wedge": "prism", "pyramid": "pyramid"},
    {"triangle": "triangle", "quad": "quadrilateral", "polygon": "polygon"},
    {"line": "interval", "edge": "interval", "curve": "interval"},
)


@dataclass
class Fields:
    """Named arrays on one unstructured grid. Vectors have one column for each component.

    Attributes:
        points: Coordinates, of shape (points, dimension).
        cells: The nodes of each cell, in VTK's order.
        shape: The cells' shape, as DOLFINx names it.
        point_data: Arrays with a row for each point.
        cell_data: Arrays with a row for each cell.
    """

    points: np.ndarray
    cells: np.ndarray
    shape: str
    point_data: _Arrays = field(default_factory=dict)
    cell_data: _Arrays = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.points.shape[1]

    @property
    def degree(self) -> int:
        """The polynomial degree of the geometry and the point data."""
        return list(_VTK_TYPES[self.shape]).index(self.cells.shape[1]) + 1

    @property
    def vtk_type(self) -> int:
        """VTK's code for the cells."""
        return _VTK_TYPES[self.shape][self.cells.shape[1]]

    @property
    def arrays(self) -> _Arrays:
        """The point data and the cell data together."""
        return self.cell_data | self.point_data


def gather_fields(functions: Mapping[str, Function]) -> Fields | None:
    """Collect functions on one mesh into a grid on rank 0. Collective; other ranks get None.

    The grid has the highest degree of the mesh and the functions, up to 2. Cellwise constants
    become cell data and everything else point data, averaged where it is discontinuous.
    """
    from dolfinx import fem, io

    mesh = next(iter(functions.values())).function_space.mesh
    for name, function in functions.items():
        if function.function_space.mesh.topology._cpp_object is not mesh.topology._cpp_object:
            raise InputError(f"cannot write '{name}' with fields that are on another mesh")
    degrees = {name: f.ufl_element().embedded_superdegree for name, f in functions.items()}
    degree = min(2, max(mesh.geometry.cmaps[0].degree, *degrees.values()))
    V = fem.functionspace(mesh, ("Lagrange", degree))
    nodes = V.dofmap.index_map
    num_cells = mesh.topology.index_map(mesh.topology.dim).size_local

    def gather(owned: np.ndarray) -> Any:
        parts = mesh.comm.gather(owned)
        return parts and _squeeze(np.concatenate(parts))

    # Global indices run through each rank's owned nodes in turn, as the gathered rows do.
    local = np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32)
    order = np.argsort(io.utils.cell_perm_vtk(mesh.topology.cell_type, V.dofmap.list.shape[1]))
    cells = gather(nodes.local_to_global(local)[V.dofmap.list[:num_cells, order]])
    points = gather(V.tabulate_dof_coordinates()[: nodes.size_local])
    point_data, cell_data = {}, {}
    for name, function in functions.items():
        if degrees[name] == 0:
            parts = [
                _rows(f)[f.function_space.dofmap.list[:num_cells, 0]] for f in _split(function)
            ]
            cell_data[name] = gather(np.hstack(parts))
        else:
            point_data[name] = gather(np.hstack([_at_nodes(f, V) for f in _split(function)]))
    if mesh.comm.rank != 0:
        return None
    shape = mesh.topology.cell_type.name
    return Fields(points[:, : mesh.geometry.dim], cells, shape, point_data, cell_data)


def _split(function: Function) -> list[Function]:
    """The parts of a mixed function, each with an array of its own that has current ghosts."""
    if function.ufl_element().is_mixed:
        return [leaf for part in function.split() for leaf in _split(part)]
    function.x.scatter_forward()
    return [function.collapse() if function.function_space.component() else function]


def _rows(function: Function) -> np.ndarray:
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _at_nodes(function: Function, V: FunctionSpace) -> np.ndarray:
    """The function's values at the owned nodes of V, a row for each."""
    from dolfinx import fem, la

    element, nodes = function.ufl_element(), V.dofmap.index_map
    is_continuous = element.family_name == "P" and not element.discontinuous
    target = ("Lagrange" if is_continuous else "DG", V.ufl_element().degree, function.ufl_shape)
    nodal = fem.Function(fem.functionspace(V.mesh, target))
    nodal.interpolate(function)
    values = _rows(nodal)[nodal.function_space.dofmap.list]
    total = la.vector(nodes, values.shape[2] + 1)
    sums = total.array.reshape(-1, values.shape[2] + 1)
    if is_continuous:
        sums[V.dofmap.list, :-1] = values
        return sums[: nodes.size_local, :-1].copy()
    # The mean over the cells at a node does not depend on the partition, as any one cell would.
    owned = slice(V.mesh.topology.index_map(V.mesh.topology.dim).size_local)
    np.add.at(sums, V.dofmap.list[owned], np.insert(values[owned], values.shape[2], 1, axis=2))
    total.scatter_reverse(la.InsertMode.add)
    return sums[: nodes.size_local, :-1] / sums[: nodes.size_local, -1:]


def _squeeze(values: np.ndarray) -> np.ndarray:
    values = values.reshape(len(values), -1)
    return values[:, 0] if values.shape[1] == 1 else values


@contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of ``path`` only once it is written in full."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open(mode, encoding=None if "b" in mode else "utf-8") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if partial.exists():
            partial.unlink()


def write_fields(path: str | Path, fields: Fields) -> None:
    """Write a VTU file, atomically. Plane vectors get a third component, which ParaView needs."""

    def spatial(values: np.ndarray) -> np.ndarray:
        if values.shape[1:] != (fields.dimension,):
            return values
        return np.pad(values, ((0, 0), (0, 3 - fields.dimension)))

    count, nodes = fields.cells.shape
    index = np.int32 if fields.cells.size < 2**31 else np.int64
    sections: dict[str, _Arrays] = {
        "Points": {"Points": spatial(fields.points)},
        "Cells": {
            "connectivity": fields.cells.astype(index).ravel(),
            "offsets": nodes * np.arange(1, count + 1, dtype=index),
            "types": np.full(count, fields.vtk_type, np.uint8),
        },
        "PointData": {name: spatial(values) for name, values in fields.point_data.items()},
        "CellData": {name: spatial(values) for name, values in fields.cell_data.items()},
    }
    with replacing(Path(path)) as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(fields.points)}" NumberOfCells="{count}">\n'
        )
        for section, arrays in sections.items():
            file.write(f"<{section}>\n")
            for name, values in arrays.items():
                kind = values.dtype.name.title().replace("Uint", "UInt")
                components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
                data = values.nbytes.to_bytes(8, "little") + values.tobytes()
                file.write(
                    f'<DataArray Name={quoteattr(name)} type="{kind}"{components} '
                    f'format="binary">{base64.b64encode(data).decode()}</DataArray>\n'
                )
            file.write(f"</{section}>\n")
        file.write("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def read_fields(path: str | Path) -> Fields:
    """Read a VTU or XDMF file: the cells of highest dimension, and each array's last time step.

    A grid in a plane z = constant is two-dimensional, as are its vectors if they lie in it.
    """
    path = Path(path)
    reader = {".vtu": _read_vtu, ".xdmf": _read_xdmf, ".xmf": _read_xdmf}.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: a field file must end in .vtu or .xdmf")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        return _assemble(*reader(path))
    except Exception as error:  # The parsers answer a damaged file with errors of every kind.
        cause = str(error) or "it is damaged or of another format"
        raise InputError(f"{path}: cannot read the fields: {cause}") from error


def _read_vtu(path: Path) -> _Contents:
    import meshio

    grid = meshio.vtu.read(path)
    blocks = [(block.type, block.data) for block in grid.cells]
    cell_data = {name: np.concatenate(parts) for name, parts in grid.cell_data.items()}
    return grid.points, blocks, grid.point_data, cell_data


def _read_xdmf(path: Path) -> _Contents:
    """meshio reads neither DOLFINx's one series for each function nor its second-order cells."""
    import h5py
    from meshio.xdmf.common import translate_mixed_cells

    def load(parent: Any) -> np.ndarray:
        item = parent.find("DataItem")
        shape = [int(size) for size in item.get("Dimensions").split()]
        if item.get("Format", "XML") == "XML":
            return np.array(item.text.split(), dtype=float).reshape(shape)
        if item.get("Format") != "HDF":
            raise ValueError(f"its data are stored as {item.get('Format')}, not as HDF or XML")
        name, key = item.text.strip().rsplit(":", 1)
        if not (path.parent / name).is_file():
            raise ValueError(f"its data file {name} is missing")
        with h5py.File(path.parent / name) as file:
            return file[key][()].reshape(shape)

    root = ElementTree.parse(path).getroot()
    meshes = root.findall(".//Grid[Topology][Geometry]")
    if not meshes:
        raise ValueError("it holds no mesh")
    mesh: Any = (root.findall(".//Grid[Topology][Geometry][Time]") or meshes[:1])[-1]
    topology = mesh.find("Topology")
    kind, cells = topology.get("TopologyType") or topology.get("Type"), load(topology).astype(int)
    blocks = [(kind, cells)]
    if kind == "Mixed":
        blocks = [(block.type, block.data) for block in translate_mixed_cells(cells)]
    # Any other grid with a topology of its own holds mesh tags. Later steps replace earlier ones.
    grids = [grid for grid in root.iter("Grid") if grid is mesh or grid.find("Topology") is None]
    latest = {a.attrib["Name"]: a for grid in grids for a in grid.findall("Attribute")}
    point_data, cell_data = (
        {name: load(a) for name, a in latest.items() if a.get("Center", "Node") == centre}
        for centre in ("Node", "Cell")
    )
    return load(mesh.find("Geometry")), blocks, point_data, cell_data


def _assemble(
    points: np.ndarray,
    blocks: list[tuple[str, np.ndarray]],
    point_data: _Arrays,
    cell_data: _Arrays,
) -> Fields:
    """Keep the cells of highest dimension, and drop the coordinates that do not vary."""
    for lower, names in enumerate(_SHAPES):
        shapes = [next((names[n] for n in names if n in kind.lower()), "") for kind, _ in blocks]
        if any(shapes):
            dimension = 3 - lower
            break
    else:
        raise ValueError("it holds no cells")
    kept = [(shape, cells) for shape, (_, cells) in zip(shapes, blocks, strict=True) if shape]
    kinds = sorted({(shape, cells.shape[1]) for shape, cells in kept})
    shape, nodes = kinds[0]
    if len(kinds) > 1 or nodes not in _VTK_TYPES.get(shape, ()):
        raise ValueError(
            f"its cells are {' and '.join(f'{s} ({n} nodes)' for s, n in kinds)}; fields need "
            "triangles, quadrilaterals, tetrahedra or hexahedra of one kind, of degree 1 or 2"
        )
    cells = np.concatenate([cells for _, cells in kept]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(points):
        raise ValueError("a cell refers to a point that does not exist")
    extent = np.ptp(points, axis=0)
    dimension = max(dimension, np.flatnonzero(extent > 1e-12 * extent.max())[-1] + 1)
    is_kept = np.repeat([bool(shape) for shape in shapes], [len(cells) for _, cells in blocks])

    def tidy(name: str, values: np.ndarray, rows: int) -> np.ndarray:
        if len(values) != rows:
            raise ValueError(f"the array '{name}' has {len(values)} values, not {rows}")
        values = _squeeze(np.asarray(values, dtype=float))
        is_padded = values.shape[1:] == (3,) and not values[:, dimension:].any()
        return values[:, :dimension] if is_padded else values

    return Fields(
        np.array(points[:, :dimension], dtype=float),
        cells,
        shape,
        {name: tidy(name, values, len(points)) for name, values in point_data.items()},
        {name: tidy(name, values, len(is_kept))[is_kept] for name, values in cell_data.items()},
    )


def read_function(
    path: str | Path, name: str | None = None, comm: MPI.Comm | None = None
) -> Function:
    """Read an array of a field file as a P1, P2 or DG0 function on the file's mesh. Collective.

    Args:
        path: A VTU or XDMF file.
        name: The array. It may be left out if the file has only one.
        comm: The ranks that share the mesh; by default, all.
    """
    from mpi4py import MPI

    import basix.ufl
    import dolfinx

    from femsesop.fem._parallel import on_root

    comm = MPI.COMM_WORLD if comm is None else comm
    whole = on_root(comm, lambda: _select(path, name))
    # Only rank 0 hands over the mesh, but every rank looks up the values of its part.
    fields = comm.bcast(
        whole
        and Fields(
            whole.points[:0], whole.cells[:0], whole.shape, whole.point_data, whole.cell_data
        )
    )
    fields = whole or fields
    order = dolfinx.io.utils.cell_perm_vtk(
        dolfinx.mesh.to_type(fields.shape), fields.cells.shape[1]
    )
    geometry = basix.ufl.element("Lagrange", fields.shape, fields.degree, shape=(fields.dimension,))
    mesh = dolfinx.mesh.create_mesh(comm, fields.cells[:, order], geometry, fields.points)

    [(name, values)] = fields.arrays.items()
    if fields.point_data:
        element = ("Lagrange", fields.degree, values.shape[1:])
        rows = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
    else:
        element = ("DG", 0, values.shape[1:])
        rows = np.asarray(mesh.topology.original_cell_index)[:, None]
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), name=name)
    _rows(function)[function.function_space.dofmap.list] = values.reshape(len(values), -1)[rows]
    return function


def _select(path: str | Path, name: str | None) -> Fields:
    """The file's grid with the one array that is meant."""
    fields = read_fields(path)
    names = list(fields.arrays)
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        fault = "name the array to read" if name is None else f"there is no array '{name}'"
        raise InputError(f"{path}: {fault}; the file has {', '.join(names) or 'no arrays'}")
    array = {name: fields.arrays[name]}
    data = (array, {}) if name in fields.point_data else ({}, array)
    return Fields(fields.points, fields.cells, fields.shape, *data)
