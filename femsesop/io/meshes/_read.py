"""Choosing the reader for a mesh file."""

import os
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.io.containers._parsing import contents
from femsesop.io.containers._sizes import cause_of
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._distribute import distribute
from femsesop.io.meshes._regions import Regions

# Each format's name, its reader and its suffixes. A reader is one of our modules, whose names
# start with an underscore, or else one of meshio's.
_FORMATS = [
    ("Gmsh", "_gmsh", ".msh .msh2 .msh4 .gmsh"),
    ("XDMF", "_xdmf", ".xdmf .xmf"),
    ("VTU", "_vtu", ".vtu .pvtu"),
    ("Abaqus", "_abaqus", ".inp"),
    ("Medit", "_medit", ".mesh"),
    ("Exodus", "_exodus", ".exo .e .ex2 .exii .g .gen"),
    ("Netgen", "_netgen", ".vol"),
    ("DOLFIN XML", "_dolfin", ".xml"),
    ("TetGen", "_tetgen", ".node .ele"),
    ("legacy VTK", "_vtu", ".vtk"),
    ("binary Medit", "medit", ".meshb"),
    ("MED", "med", ".med .rmed"),
    ("Nastran", "nastran", ".bdf .nas .fem"),
    ("SU2", "su2", ".su2"),
    ("UGRID", "ugrid", ".ugrid"),
    ("Tecplot", "tecplot", ".tec .dat"),
    ("AVS UCD", "avsucd", ".avs"),
    ("FLAC3D", "flac3d", ".f3grid"),
    ("Kratos", "mdpa", ".mdpa"),
    ("PERMAS", "permas", ".dato .post"),
    ("MOAB", "h5m", ".h5m"),
    ("CGNS", "cgns", ".cgns"),
    ("HMF", "hmf", ".hmf"),
    ("STL", "stl", ".stl"),
    ("OBJ", "obj", ".obj"),
    ("OFF", "off", ".off"),
    ("PLY", "ply", ".ply"),
    ("WKT", "wkt", ".wkt"),
]
_WITH_TAG_FILES = ("XDMF", "DOLFIN XML")


def read_mesh(
    path: str | os.PathLike,
    *,
    refine: int = 0,
    comm: MPI.Comm = MPI.COMM_WORLD,
    tags: str | os.PathLike | None = None,
    regions: Regions | None = None,
) -> Domain:
    """Read a mesh with its groups, in the format that its suffix names.

    Args:
        path: The mesh file.
        refine: The number of uniform refinements. Groups follow, and curved cells stay curved.
        comm: The ranks that share the mesh.
        tags: A second file with tags, for a mesh in XDMF or DOLFIN XML.
        regions: Further cell tags by name. Each is a function of x that is true at its cells'
            midpoints.
    """
    extra = [] if tags is None else [Path(tags)]
    return distribute(
        lambda: _load(Path(path), extra), refine=refine, comm=comm, name=str(path), regions=regions
    )


def _load(path: Path, tags: list[Path]) -> MeshArrays:
    for file in (path, *tags):
        with file.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"the file {file.name} is empty")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    matches = [entry[:2] for entry in _FORMATS if suffix in entry[2].split()]
    if not matches:
        known = ", ".join(f"{name} ({suffixes.split()[0]})" for name, _, suffixes in _FORMATS)
        raise InputError(f"the suffix {suffix!r} names no known mesh format; these are {known}")
    name, reader = matches[0]
    if suffix == ".msh" and contents(path).lstrip().startswith(b"("):
        name, reader = "Ansys", "ansys"
    if tags and name not in _WITH_TAG_FILES:
        raise InputError(f"{name} files hold their own tags, and take no second file")
    try:
        if reader.startswith("_"):
            return import_module(f"{__package__}.{reader}").read(path, *tags).assemble()
        return import_module(f"{__package__}._meshio").read(path, reader).assemble()
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        # A damaged file can make a parser fail in any way, and the other ranks are waiting.
        cause = cause_of(error)
        raise InputError(f"it is damaged, incomplete or not in {name} format: {cause}") from error
