"""The gradient of an unknown, as a sparse matrix with quadrature weights."""

import math

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, compile_form, new_function
from femsesop.fem.discrete._nodes import Nodes, lumped_mass
from femsesop.fem.priors._support import FieldSupport
from femsesop.fem.priors._variable import Variable


class Gradient:
    """Rows that give the gradient at this rank's quadrature points, ``width`` rows a point.

    On a boundary it is the tangential gradient. For a piecewise constant field the points are
    the facets, and the gradient is the jump over the distance between the cells' centres.

    Attributes:
        rows: With global column indices.
        weights: One a point.
        extent: The longest side of the region's bounding box.
    """

    def __init__(self, nodes: Nodes, measure: ufl.Measure) -> None:
        self.nodes = nodes
        space, x = nodes.space, nodes.coordinates
        comm, element = space.mesh.comm, space.ufl_element()
        if not element.discontinuous:
            self.rows, self.weights = _in_cells(space, measure)
        elif element.degree == 0 and measure.integral_type() == "cell":
            self.rows, self.weights = _across_facets(nodes)
        else:
            raise InputError('"h1" and "tv" need a continuous unknown, or DG0 on cells')
        components = math.prod(space.value_shape)
        self.width = 1 if element.discontinuous else components * space.mesh.geometry.dim
        low, high = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
        self.extent = float(
            (np.max(comm.allgather(high), 0) - np.min(comm.allgather(low), 0)).max()
        )


def gradient_of(variable: Variable) -> Gradient:
    """The gradient of an unknown field on its support."""
    support = variable.support
    if not isinstance(support, FieldSupport):
        raise InputError(f'the penalty "{variable.unknown.penalty}" needs a field, not parameters')
    return Gradient(support.nodes, support.measure)


def _in_cells(
    space: dolfinx.fem.FunctionSpace, measure: ufl.Measure
) -> tuple[sparse.csr_array, Array]:
    mesh, gradient = space.mesh, ufl.grad(ufl.TrialFunction(space))
    if measure.integral_type() != "cell":
        normal = ufl.FacetNormal(mesh)
        gradient -= (
            ufl.outer(ufl.dot(gradient, normal), normal)
            if space.value_shape
            else (ufl.dot(gradient, normal) * normal)
        )
    # The space must hold the whole gradient, or hourglass modes would cost nothing.
    degree = space.ufl_element().degree - mesh.ufl_cell().is_simplex
    points = dolfinx.fem.functionspace(mesh, ("DG", degree, gradient.ufl_shape))
    form = compile_form(ufl.inner(gradient, ufl.TestFunction(points)) * measure)
    mass = lumped_mass(points, measure)
    used = np.flatnonzero(mass)
    rows = sparse.diags_array(1 / mass[used]) @ FormMatrix(form).assemble().rows()[used]
    return rows.tocsr(), mass[used][:: points.dofmap.index_map_bs]


def _across_facets(nodes: Nodes) -> tuple[sparse.csr_array, Array]:
    space, mesh = nodes.space, nodes.space.mesh
    if mesh.comm.size > 1 and not mesh.comm.allreduce(
        mesh.topology.index_map(mesh.topology.dim).num_ghosts
    ):
        raise InputError('"h1" and "tv" of a DG0 unknown need a mesh with GhostMode.shared_facet')
    components = space.dofmap.index_map_bs
    scalars = dolfinx.fem.functionspace(mesh, ("DG", 0))
    inside = new_function(space, nodes.embed(np.ones_like(nodes.weights)))
    inside = inside[(0,) * len(inside.ufl_shape)] if inside.ufl_shape else inside
    centres = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (3,))))
    centres.x.array[:] = scalars.tabulate_dof_coordinates().ravel()
    distance = ufl.sqrt(ufl.inner(ufl.jump(centres), ufl.jump(centres)))
    jumps = ufl.inner(ufl.jump(ufl.TrialFunction(space)), ufl.jump(ufl.TestFunction(space)))
    areas, volumes = (
        FormMatrix(compile_form(-factor * inside("+") * inside("-") * jumps * ufl.dS(mesh)))
        .assemble()
        .rows()
        .tocoo()
        for factor in (1.0, distance)
    )
    own = areas.row + space.dofmap.index_map.local_range[0] * components
    once = (own < areas.col) & (areas.data > 0)
    slope, point = areas.data[once] / volumes.data[once], np.arange(once.sum())
    places = np.tile(point, 2), np.concatenate([own[once], areas.col[once]])
    shape = point.size, areas.shape[1]
    return sparse.csr_array((np.concatenate([slope, -slope]), places), shape), volumes.data[once]


def length_of(variable: Variable, gradient: Gradient) -> float:
    """The stated length, or else the size of the region."""
    assert not isinstance(variable.unknown.length, tuple)
    return variable.unknown.length or gradient.extent
