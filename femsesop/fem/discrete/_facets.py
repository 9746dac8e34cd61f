"""Quadrature on a part of the boundary, for integrands that no form can hold."""

from dataclasses import dataclass

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import IntegralType
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import boundary_facets, subdomain_groups


@dataclass(frozen=True, eq=False)
class FacetRule:
    """The quadrature points of some exterior facets. Every rank has all of them.

    Attributes:
        points: One a row, with three columns.
        normals: The outward normal at each.
        weights: Theirs.
        sizes: That of each one's facet; in 1D, of its cell.
        basis: The scalar basis functions at each, with a column for each node of all ranks.
    """

    points: Array
    normals: Array
    weights: Array
    sizes: Array
    basis: sparse.csr_array

    def part(self, keep: np.ndarray) -> "FacetRule":
        """The rule with some of the points."""
        return FacetRule(*(each[np.flatnonzero(keep)] for each in vars(self).values()))


def facets_of(mesh: dolfinx.mesh.Mesh, on: ufl.Measure) -> np.ndarray:
    """The local facets of a measure over the boundary."""
    every = boundary_facets(mesh)
    if on.subdomain_id() == "everywhere":
        return every
    groups = subdomain_groups(mesh, on.subdomain_data(), IntegralType.exterior_facet)
    return next(facets for number, _, facets in groups if number == on.subdomain_id())


def facet_rule(space: dolfinx.fem.FunctionSpace, facets: np.ndarray, degree: int) -> FacetRule:
    """The rule of a polynomial degree on local facets, for a Lagrange space. Collective."""
    mesh, topology = space.mesh, space.mesh.topology
    dim, nodes = topology.dim, space.dofmap.index_map
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    pairs = dolfinx.fem.compute_integration_domains(
        IntegralType.exterior_facet, topology, np.asarray(facets, dtype=np.int32)
    ).reshape(-1, 2)
    shape = mesh.ufl_domain().ufl_coordinate_element().basix_element
    pieces = []
    for side, outward in enumerate(basix.cell.facet_outward_normals(mesh.basix_cell())):
        cells = pairs[pairs[:, 1] == side, 0]
        reference, weights = _reference_rule(mesh.basix_cell(), side, degree)
        table = shape.tabulate(1, reference)[..., 0]
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
        edges = np.einsum("dqn,cng->cqdg", table[1:], corners[..., :dim])
        # Nanson's formula gives the normal and the ratio of the areas.
        normals = np.linalg.inv(edges) @ outward
        lengths = np.linalg.norm(normals, axis=-1)
        areas = weights * lengths * np.abs(np.linalg.det(edges))
        sizes = mesh.h(max(dim - 1, 1), _sized(topology, cells, side))
        numbers = nodes.local_to_global(space.dofmap.list[cells].ravel())
        values = space.element.basix_element.tabulate(0, reference)[0, :, :, 0]
        count, width = len(weights), values.shape[1]
        pieces.append(
            (
                np.einsum("qn,cng->cqg", table[0], corners).reshape(-1, 3),
                np.pad((normals / lengths[..., None]).reshape(-1, dim), ((0, 0), (0, 3 - dim))),
                areas.ravel(),
                sizes.repeat(count),
                np.tile(np.where(np.abs(values) > 1e-12, values, 0.0), (len(cells), 1)),
                numbers.reshape(-1, width).repeat(count, axis=0),
            )
        )
    every = [piece for own in mesh.comm.allgather(pieces) for piece in own]
    *geometry, values, numbers = (np.concatenate(each) for each in zip(*every, strict=True))
    starts = np.arange(len(values) + 1) * values.shape[1]
    basis = sparse.csr_array(
        (values.ravel(), numbers.ravel(), starts), shape=(len(values), nodes.size_global)
    )
    basis.eliminate_zeros()
    points, normals, weights, sizes = geometry
    return FacetRule(points, normals, weights, sizes, basis)


def _sized(topology: dolfinx.mesh.Topology, cells: np.ndarray, side: int) -> np.ndarray:
    """The facets on one side of some cells. In 1D, where facets have no size, the cells."""
    facets = topology.connectivity(topology.dim, topology.dim - 1)
    return facets.array[facets.offsets[cells] + side] if topology.dim > 1 else cells


def _reference_rule(cell: basix.CellType, side: int, degree: int) -> tuple[Array, Array]:
    """The points and weights on one facet of the reference cell."""
    corners = basix.geometry(cell)[basix.topology(cell)[-2][side]]
    dim = corners.shape[1]
    if dim == 1:
        return corners, np.ones(1)
    points, weights = basix.make_quadrature(basix.cell.subentity_types(cell)[-2][side], degree)
    edges = corners[1:dim] - corners[0]
    return corners[0] + points @ edges, weights * np.sqrt(np.linalg.det(edges @ edges.T))
