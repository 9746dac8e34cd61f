"""A Function from a field file or a result folder."""

import os
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem, io
from dolfinx.fem import Function, FunctionSpace

from femsesop.core._errors import InputError
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._nodes import check_nodal, node_coordinates
from femsesop.fem.discrete._parallel import anywhere, on_root
from femsesop.fem.discrete._points import evaluate
from femsesop.fem.discrete._slits import sided
from femsesop.io.fields._field_files import read_fields
from femsesop.io.fields._fields import Fields
from femsesop.io.fields._functions import node_rows
from femsesop.io.records._record import read_record

# A tensor that was stored in single precision is symmetric to this fraction of its largest entry.
_SYMMETRY = 1e-6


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
    node_rows(function)[function.function_space.dofmap.list] = values.reshape(len(values), -1)[rows]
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
