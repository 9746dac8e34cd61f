"""From DOLFINx functions on all ranks to ``Fields`` on rank 0."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem, io, la
from dolfinx.fem import Function, FunctionSpace

from femsesop.core._errors import InputError
from femsesop.fem.discrete._padding import padding_of
from femsesop.io.fields._fields import PADDING, Fields, squeeze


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
                node_rows(f)[f.function_space.dofmap.list[:num_cells, 0]] for f in _split(function)
            ]
            cell_data[name] = gather(np.hstack(parts))
        else:
            point_data[name] = gather(np.hstack([_at_nodes(f, V) for f in _split(function)]))
    if (padding := padding_of(mesh)) is not None:
        cell_data[PADDING] = gather(1.0 * padding)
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
    values = node_rows(function)[function.function_space.dofmap.list]
    node_rows(full)[full.function_space.dofmap.list] = values[..., stored.ravel()]
    return full


def node_rows(function: Function) -> np.ndarray:
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _at_nodes(function: Function, V: FunctionSpace) -> np.ndarray:
    """The function's values at the owned nodes of V, a row for each."""
    element, nodes = function.ufl_element(), V.dofmap.index_map
    is_continuous = element.family_name == "P" and not element.discontinuous
    target = ("Lagrange" if is_continuous else "DG", V.ufl_element().degree, function.ufl_shape)
    nodal = fem.Function(fem.functionspace(V.mesh, target))
    _interpolate_with_gaps(function, nodal)
    values = node_rows(nodal)[nodal.function_space.dofmap.list]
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
