"""Field files: writing VTU, and reading VTU, XDMF and the formats of meshio."""

import base64
import re
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io._text import listing
from femsesop.io.containers._grid import Grid
from femsesop.io.containers._sizes import cause_of
from femsesop.io.fields._fields import VTK_TYPES, Arrays, Fields, squeeze

type _Contents = tuple[Any, list[tuple[str, np.ndarray]], Arrays, Arrays]

# The formats with arrays that meshio reads for us, and its names for them.
_THROUGH_MESHIO = {
    ".msh": "gmsh",
    ".med": "med",
    ".rmed": "med",
    ".tec": "tecplot",
    ".avs": "avsucd",
    ".ply": "ply",
    ".h5m": "h5m",
    ".hmf": "hmf",
}
FIELD_FORMATS = (".vtu", ".pvtu", ".vtk", ".xdmf", ".xmf", *_THROUGH_MESHIO)
# Arrays that a format keeps for itself.
_BOOKKEEPING = re.compile(r"vtk[A-Z]|(gmsh|avsucd|med):|(cell|point)_tags$|GLOBAL_ID$")

# A fragment of the cell's name in our terms or XDMF's, and its shape, highest dimension first.
_SHAPES = (
    {
        "tet": "tetrahedron",
        "hex": "hexahedron",
        "wedge": "prism",
        "prism": "prism",
        "pyr": "pyramid",
    },
    {"triangle": "triangle", "quad": "quadrilateral", "polygon": "polygon"},
    {"line": "interval", "edge": "interval", "interval": "interval"},
)


def write_fields(path: str | Path, fields: Fields) -> None:
    """Write a VTU file, atomically. Plane vectors get a third component, which ParaView needs."""

    def spatial(values: np.ndarray) -> np.ndarray:
        if values.shape[1:] != (fields.dimension,):
            return values
        return np.pad(values, ((0, 0), (0, 3 - fields.dimension)))

    count, nodes = fields.cells.shape
    index = np.int32 if fields.cells.size < 2**31 else np.int64
    sections: dict[str, Arrays] = {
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
    """Read a field file: the cells of highest dimension, and each array's last time step.

    A grid in a plane z = constant is two-dimensional, as are its vectors if they lie in it.
    """
    path = Path(path)
    readers = dict.fromkeys([".vtu", ".pvtu", ".vtk"], _read_vtu)
    readers |= dict.fromkeys([".xdmf", ".xmf"], _read_xdmf)
    readers |= dict.fromkeys(_THROUGH_MESHIO, _read_through_meshio)
    if not (reader := readers.get(path.suffix.lower())):
        raise InputError(f"{path}: a field file must end in {listing(FIELD_FORMATS, 'or')}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        return _assemble(*reader(path))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        raise InputError(f"{path}: cannot read the fields: {cause}") from error
    except Exception as error:  # The parsers answer a damaged file with errors of every kind.
        raise InputError(f"{path}: cannot read the fields: {cause_of(error)}") from error


def _read_vtu(path: Path) -> _Contents:
    """meshio does not read the version that DOLFINx writes."""
    from femsesop.io.containers._vtu_file import read_grid

    return _contents(read_grid(path))


def _read_through_meshio(path: Path) -> _Contents:
    from femsesop.io.containers._meshio_file import as_grid, read_meshio

    return _contents(as_grid(read_meshio(path, _THROUGH_MESHIO[path.suffix.lower()])))


def _contents(grid: Grid) -> _Contents:
    point_data, cell_data = (
        {name: values for name, values in arrays.items() if not _BOOKKEEPING.match(name)}
        for arrays in (grid.point_data, grid.cell_data)
    )
    cell_data = {
        name: np.concatenate([values[cells] for *_, cells in grid.blocks])
        for name, values in cell_data.items()
    }
    return grid.points, [block[:2] for block in grid.blocks], point_data, cell_data


def _read_xdmf(path: Path) -> _Contents:
    """meshio reads neither DOLFINx's one series for each function nor its second-order cells."""
    from meshio.xdmf.common import translate_mixed_cells

    from femsesop.io.containers._xdmf_file import XdmfFile

    file = XdmfFile(path)
    root, load = file.root, file.array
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
    return file.points(mesh), blocks, point_data, cell_data


def _assemble(
    points: np.ndarray,
    blocks: list[tuple[str, np.ndarray]],
    point_data: Arrays,
    cell_data: Arrays,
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
    if len(kinds) > 1 or nodes not in VTK_TYPES.get(shape, ()):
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
        values = squeeze(np.asarray(values, dtype=float))
        is_padded = values.shape[1:] == (3,) and not values[:, dimension:].any()
        return values[:, :dimension] if is_padded else values

    return Fields(
        np.array(points[:, :dimension], dtype=float),
        cells,
        shape,
        {name: tidy(name, values, len(points)) for name, values in point_data.items()},
        {name: tidy(name, values, len(is_kept))[is_kept] for name, values in cell_data.items()},
    )
