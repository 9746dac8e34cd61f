"""What a ``DirichletBC`` holds, in terms that outlive its numbering of the nodes."""

from collections.abc import Iterator

import dolfinx
import numpy as np
from dolfinx.fem import DirichletBC, Function, FunctionSpace

from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._inputs import Input, storage
from femsesop.fem.discrete._parallel import anywhere


def with_values(bc: DirichletBC, part: FunctionSpace) -> Input:
    """A Constant, or a Function in the collapsed part, with the condition's values."""
    if not hasattr(bc.g, "x"):
        return dolfinx.fem.Constant(part.mesh, storage(bc.g).copy())
    # All of them, since a new mesh's nodes may lie just beyond the condition's rim.
    function = Function(part.collapse()[0] if part.component() else part)
    dofmap = function.function_space.dofmap
    theirs = storage(bc.g).reshape(-1, dofmap.bs)[bc.g.function_space.dofmap.map()]
    function.x.array.reshape(-1, dofmap.bs)[dofmap.list] = theirs
    return function


def held_entities(
    bc: DirichletBC, state: Function, part: FunctionSpace
) -> Iterator[tuple[int, np.ndarray]]:
    """Dimensions, each with local entities, whose closures hold just the condition's nodes."""
    mesh, top = part.mesh, part.mesh.topology.dim
    held = np.zeros(state.x.array.size, dtype=bool)
    held[bc.dof_indices()[0]] = True
    # Of a vector, whose components are held together, the first will do.
    layout, nodes = part.dofmap.dof_layout, part.dofmap.list
    left, cell_dofs = held.copy(), nodes[:, :: nodes.shape[1] // layout.num_dofs] * part.dofmap.bs
    cells = np.flatnonzero(held[cell_dofs].any(axis=1))
    # The boundary comes first: an edge across a corner is not held, although both its ends are.
    for dim, is_boundary in [(top - 1, True), *((dim, False) for dim in range(top, -1, -1))]:
        if not anywhere(mesh.comm, left[cell_dofs[cells]]):
            return
        mesh.topology.create_connectivity(top, dim)
        links = mesh.topology.connectivity(top, dim)
        entities = links.array.reshape(links.num_nodes, -1)[cells]
        closures = [layout.entity_closure_dofs(dim, k) for k in range(entities.shape[1])]
        dofs = cell_dofs[cells][:, np.array(closures, dtype=int)]
        found = held[dofs].all(axis=2) & left[dofs].any(axis=2)
        if is_boundary:
            found &= np.isin(entities, boundary_facets(mesh))
        if anywhere(mesh.comm, found):
            yield dim, np.unique(entities[found]).astype(np.int32)
            left &= ~_on_any_rank(state.function_space, dofs[found])


def _on_any_rank(space: FunctionSpace, dofs: np.ndarray) -> np.ndarray:
    marks = Function(space).x
    marks.array[dofs] = 1
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    marks.scatter_forward()
    return marks.array > 0
