"""From arrays on rank 0 to a domain on all ranks."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain, Group
from femsesop.fem.discrete._parallel import on_root
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._bodies import loose_contact
from femsesop.io.meshes._clean import clean
from femsesop.io.meshes._embedded import EmbeddedDomain
from femsesop.io.meshes._memory import check_size, total_memory
from femsesop.io.meshes._refine import refined
from femsesop.io.meshes._regions import Regions, region_groups


def distribute(
    build: Callable[[], MeshArrays],
    *,
    refine: int = 0,
    comm: MPI.Comm = MPI.COMM_WORLD,
    name: str = "mesh",
    regions: Regions | None = None,
) -> Domain:
    """Build, clean and refine a mesh on rank 0, and share it out.

    Args:
        build: Returns the mesh. Only rank 0 calls it.
        refine: The number of uniform refinements.
        comm: The ranks that share the mesh.
        name: What messages call the mesh.
        regions: Further cell tags, each by a condition on x.

    Example:
        >>> points, cells = np.array([[0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])
        >>> base = Group(dimension=1, number=1, name="base", members=np.array([[0, 1]]))
        >>> domain = distribute(lambda: MeshArrays("triangle", points, cells, [base]), refine=2)
    """
    memory = total_memory(comm)

    def prepare() -> MeshArrays:
        try:
            arrays = clean(build())
            check_size(arrays.cell_type, len(arrays.cells), refine, memory, comm.size)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        notes = [f"{name}: {note}." for note in [*arrays.notes, loose_contact(arrays)] if note]
        for _ in range(refine):
            arrays = refined(arrays)
        return replace(arrays, notes=notes)

    arrays = on_root(comm, prepare)
    for note in comm.bcast(arrays and arrays.notes):
        warnings.warn(note, stacklevel=3)
    mesh = create_mesh(comm, arrays)
    check_partition(mesh)
    located = comm.bcast(arrays and [_by_cell(arrays, group) for group in arrays.groups])
    local = np.full(mesh.topology.index_map(mesh.topology.dim).size_global, -1, dtype=np.int32)
    original = mesh.topology.original_cell_index
    local[original] = np.arange(len(original))
    kind = EmbeddedDomain if mesh.topology.dim < mesh.geometry.dim else Domain
    groups = [_local_part(mesh.topology, local, group) for group in located]
    return kind(mesh, groups + region_groups(mesh, regions or {}, groups))


def check_partition(mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse a mesh that leaves a rank without cells."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    if mesh.comm.allreduce(cells.size_local, MPI.MIN) == 0:
        raise InputError(
            f"the mesh's {cells.size_global} cells leave one of the {mesh.comm.size} ranks "
            "without any. Use fewer ranks or a finer mesh"
        )


def create_mesh(comm: MPI.Comm, arrays: MeshArrays | None) -> dolfinx.mesh.Mesh:
    """The DOLFINx mesh of rank 0's arrays."""
    empty = comm.bcast(arrays and MeshArrays(arrays.cell_type, arrays.points[:0], arrays.cells[:0]))
    mine = arrays or empty
    element = basix.ufl.element(
        "Lagrange", mine.cell_type, mine.degree, shape=(mine.points.shape[1],)
    )
    # Ghost cells as in DOLFINx's own generators, so that interior facets can be integrated.
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(
        comm, mine.cells, element, mine.points, partitioner if comm.size > 1 else None
    )


def _by_cell(arrays: MeshArrays, group: Group) -> Group:
    """Name members by cell, or by (cell, local entity), which the partitioning preserves."""
    if group.dimension == arrays.dimension:
        return group
    return group._replace(members=np.array(arrays.locate(group)[:2]))


def _local_part(topology: dolfinx.mesh.Topology, local: np.ndarray, group: Group) -> Group:
    """This rank's share of a group from ``_by_cell``; ``local`` is -1 for the others' cells."""
    if group.dimension == topology.dim:
        cells = local[group.members]
        return group._replace(members=cells[cells >= 0])
    topology.create_entities(group.dimension)
    topology.create_connectivity(topology.dim, group.dimension)
    links = topology.connectivity(topology.dim, group.dimension)
    cells, entities = local[group.members[0]], group.members[1]
    members = links.array[links.offsets[cells[cells >= 0]] + entities[cells >= 0]]
    return group._replace(members=np.unique(members))
