"""A coarser mesh as the second level of multigrid, which saves most of its set-up."""

import dolfinx
import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import InputError
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._transfers import Transfer, Transfers

# The coarse cells' size as a multiple of the fine ones'. Smaller cells save too little, and larger
# ones leave more error than a smoother can remove.
_LEAST_RATIO, _MOST_RATIO = 1.4, 5.0
# A coarse basis function whose values at the free nodes add up to less is as good as held.
_HELD = 0.05


def prolongation(
    space: dolfinx.fem.FunctionSpace, constrained: np.ndarray, transfers: Transfers
) -> PETSc.Mat | None:
    """The interpolation into a scalar space's free entries, if the run has a suitable mesh."""
    fine, dim = space.mesh, space.mesh.topology.dim
    if space.value_shape or not (mesh := transfers.coarser(fine)):
        return None
    cells, coarse_cells = (each.topology.index_map(dim).size_global for each in (fine, mesh))
    is_suitable = _LEAST_RATIO**dim <= cells / coarse_cells <= _MOST_RATIO**dim
    if not is_suitable or mesh.ufl_cell() != fine.ufl_cell():
        return None
    try:
        coarse = dolfinx.fem.functionspace(mesh, space.ufl_element())
        transfer = transfers.between(coarse, node_coordinates(space))
    except InputError:  # no Lagrange space, or a mesh that does not cover this one
        return None
    return _between_free_entries(transfer, 1.0 * ~constrained)


def _between_free_entries(transfer: Transfer, free: np.ndarray) -> PETSc.Mat:
    used = np.flatnonzero(np.abs(transfer.basis.multiply(free)) > _HELD)
    result = transfer.matrix.columns(used).petsc
    factors = result.createVecLeft()
    factors.array_w[:] = free
    result.diagonalScale(factors)
    factors.destroy()
    return result
