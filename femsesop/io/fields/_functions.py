"""From DOLFINx functions on all ranks to ``Fields`` on rank 0, and back from a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem, io, la
from dolfinx.fem import Function, FunctionSpace

from femsesop.core._errors import InputError
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._nodes import check_nodal, node_coordinates
from femsesop.fem.discrete._parallel import anywhere, on_root
from femsesop.fem.discrete._points import evaluate
from femsesop.io.fields._field_files import read_fields
from femsesop.io.fields._fields import Fields, squeeze
from femsesop.io.fields._slits import sided
from femsesop.io.records._record import read_record

# A tensor that was stored in single precision is symmetric to this fraction of its largest entry.
_SYMMETRY = 1e-6


def gather_grids(functions: Mapping[str, Function]) -> list[Fields]:
    """``gather_fields`` for each of the functions' meshes, in order. Other ranks get none."""
    by_mesh: dict[dolfinx.common.IndexMap, dict[str, Function]] = {}
    for name, function in functions.items():
        by_mesh.setdefault(_cell_map(function), {})[name] = function
    return [grid for grid in map(gather_fields, by_mesh.values()) if grid]


def gather_fields(functions: Mapping[str, Function]) -> Fields | None:
    """Collect functions on one mesh into a grid on rank 0. Collective; other ranks get None.

    The grid has the highest degree of the mesh and the functions, up to 2. Cellwise constants
    become cell data and everything else point data, averaged where it is discontinuous.
    """
    first = next(iter(functions.values()))
    mesh = first.function_space.mesh
    for name, function in functions.items():
        if _cell_map(function) is not _cell_map(first):
            raise InputError(f"cannot write '{name}' with fields that are on another mesh")
    degrees = {name: f.ufl_element().embedded_superdegree for name, f in functions.items()}
    degree = min(2, max(mesh.geometry.cmaps[0].degree, *degrees.values()))
    V = fem.functionspace(mesh, ("Lagrange", degree))
    nodes = V.dofmap.index_map
    num_cells = mesh.topology.index_map(mesh.topology.dim).size_local

    def gather(owned: np.ndarray) -> Any:
        parts = mesh.comm.gather(owned)
        return parts and squeeze(np.concatenate(parts))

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


def _cell_map(function: Function) -> dolfinx.common.IndexMap:
    """What identifies a mesh, which DOLFINx may wrap in several Python objects."""
    topology = function.function_space.mesh.topology
    return topology.index_map(topology.dim)


def _split(function: Function) -> list[Function]:
    """The parts of a mixed function, each with an array of its own that has current ghosts."""
    if function.ufl_element().is_mixed:
        return [leaf for part in function.split() for leaf in _split(part)]
    function.x.scatter_forward()
    leaf = function.collapse() if function.function_space.component() else function
    return [_as_full_tensor(leaf) if leaf.ufl_element().is_symmetric else leaf]


def _as_full_tensor(function: Function) -> Function:
    """Files hold every entry. A symmetric element keeps the lower triangle, row by row."""
    scalar, shape = function.ufl_element().sub_elements[0], function.ufl_shape
    element = basix.ufl.blocked_element(scalar, shape=shape)
    full = fem.Function(fem.functionspace(function.function_space.mesh, element))
    rows, columns = np.tril_indices(shape[0])
    stored = np.empty(shape, dtype=int)
    stored[rows, columns] = stored[columns, rows] = np.arange(len(rows))
    values = _rows(function)[function.function_space.dofmap.list]
    _rows(full)[full.function_space.dofmap.list] = values[..., stored.ravel()]
    return full


def _rows(function: Function) -> np.ndarray:
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _at_nodes(function: Function, V: FunctionSpace) -> np.ndarray:
    """The function's values at the owned nodes of V, a row for each."""
    element, nodes = function.ufl_element(), V.dofmap.index_map
    is_continuous = element.family_name == "P" and not element.discontinuous
    target = ("Lagrange" if is_continuous else "DG", V.ufl_element().degree, function.ufl_shape)
    nodal = fem.Function(fem.functionspace(V.mesh, target))
    _interpolate_with_gaps(function, nodal)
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


def _interpolate_with_gaps(source: Function, target: Function) -> None:
    """Interpolate so that a NaN reaches only the nodes that depend on it, not its whole cell."""
    gaps, part = np.isnan(source.x.array), source.copy()
    part.x.array[:] = gaps
    target.interpolate(part)
    spoilt = np.abs(target.x.array) > 1e-8
    part.x.array[:] = np.where(gaps, 0.0, source.x.array)
    target.interpolate(part)
    target.x.array[spoilt] = np.nan


def read_function(
    path: str | os.PathLike, name: str | None = None, *, space: FunctionSpace | None = None
) -> Function:
    """Read a stored field as a Function. Collective.

    Args:
        path: A field file, or a result folder.
        name: The array. The default is a file's only array, or a result's first unknown.
        space: A Lagrange or DG space to interpolate into, on any mesh within the stored one. The
            default is P1, P2 or DG0 on the stored mesh, shared by all ranks.

    Example:
        >>> c = read_function("results/first", space=V)  # the next run's initial value
    """
    if space is None:
        return _on_its_own_mesh(Path(path), name, MPI.COMM_WORLD)
    check_nodal(space, "a field that is read")
    stored = _on_its_own_mesh(Path(path), name, space.mesh.comm)
    found, wanted = stored.function_space.dofmap.index_map_bs, space.dofmap.index_map_bs
    element, role = space.ufl_element(), f"'{stored.name}' of {path}"
    is_folded = element.is_symmetric and found == element.reference_value_shape[0] ** 2
    if found != wanted and not is_folded:
        raise InputError(f"{path}: '{stored.name}' has {found} components, not {wanted}")
    values = evaluate(stored, sided(space, node_coordinates(space)), role)
    if is_folded:
        size = element.reference_value_shape[0]
        tensors = values.reshape(-1, size, size)
        skew = np.abs(tensors - tensors.mT).max(axis=(1, 2))
        if anywhere(space.mesh.comm, skew > _SYMMETRY * np.abs(tensors).max(axis=(1, 2))):
            raise InputError(f"{role} is not symmetric, but the space is")
        values = tensors[:, *np.tril_indices(size)].ravel()
    return new_function(space, values, stored.name)


def _on_its_own_mesh(path: Path, name: str | None, comm: MPI.Comm) -> Function:
    whole = on_root(comm, lambda: _select(path, name))
    # Only rank 0 hands over the mesh, but every rank looks up the values of its part.
    fields = comm.bcast(
        whole
        and Fields(
            whole.points[:0], whole.cells[:0], whole.shape, whole.point_data, whole.cell_data
        )
    )
    fields = whole or fields
    order = io.utils.cell_perm_vtk(dolfinx.mesh.to_type(fields.shape), fields.cells.shape[1])
    geometry = basix.ufl.element("Lagrange", fields.shape, fields.degree, shape=(fields.dimension,))
    mesh = dolfinx.mesh.create_mesh(comm, fields.cells[:, order], geometry, fields.points)

    [(name, values)] = fields.arrays.items()
    if fields.point_data:
        element = ("Lagrange", fields.degree, values.shape[1:])
        rows = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
    else:
        element = ("DG", 0, values.shape[1:])
        rows = np.asarray(mesh.topology.original_cell_index)[:, None]
    function = fem.Function(fem.functionspace(mesh, element), name=name)
    _rows(function)[function.function_space.dofmap.list] = values.reshape(len(values), -1)[rows]
    return function


def _select(path: Path, name: str | None) -> Fields:
    """The grid with the one array that is meant."""
    if path.is_dir():
        record = read_record(path)
        grids, name = record.grids, name or next(iter(record.summary["unknowns"]), None)
    else:
        grids = [read_fields(path)]
    names = [each for grid in grids for each in grid.arrays]
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        fault = "name the array to read" if name is None else f"there is no array '{name}'"
        raise InputError(f"{path}: {fault}; the file has {', '.join(names) or 'no arrays'}")
    fields = next(grid for grid in grids if name in grid.arrays)
    array = {name: fields.arrays[name]}
    data = (array, {}) if name in fields.point_data else ({}, array)
    return Fields(fields.points, fields.cells, fields.shape, *data)
