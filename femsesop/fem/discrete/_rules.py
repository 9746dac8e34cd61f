"""What a mesh's rules of integration make of a function of x, and what a much finer rule does."""

from collections.abc import Callable

import basix
import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._cuts import halved, simplices, vertices_of, volumes_of

# It takes coordinates in three rows, as for interpolation.
type FunctionOfX = Callable[[Array], ArrayLike]
# Points in a reference cell, one a row, and their weights.
type Quadrature = tuple[Array, Array]

# The share of a region's size, or of an integral, whose loss is worth a warning.
NOTABLE_LOSS = 0.01
REMEDY = "Put vertices on its edges, or refine the mesh there."
# The fine rule divides the entities into about so many simplices, and has this degree in each.
_SIMPLICES, _FINE_DEGREE = 2**15, 4


def size_note(name: str, error: float) -> str | None:
    """The warning for a region whose size has this relative error, if it deserves one."""
    if error <= NOTABLE_LOSS:
        return None
    return (
        f"The cells do not follow {name}, so its size is off by about {100 * error:.0f} %. {REMEDY}"
    )


def at_points(function: FunctionOfX, points: Array) -> Array:
    """A scalar function at points, whose coordinates are the last axis."""
    flat = points.reshape(-1, 3)
    with np.errstate(all="ignore"):
        values = np.asarray(function(flat.T), dtype=float).ravel()
    return np.broadcast_to(values, len(flat)).reshape(points.shape[:-1])


def means_over(
    function: FunctionOfX, mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray, halvings: int
) -> Array:
    """The mean over each entity, whose simplices are halved so often. NaN counts as zero."""
    cell = basix.CellType[("interval", "triangle", "tetrahedron")[dim - 1]]
    rule, means = basix.make_quadrature(cell, _FINE_DEGREE), [np.empty(0)]
    step = max(_SIMPLICES >> halvings, 1)
    for first in range(0, entities.size, step):
        corners, owners = simplices(mesh, dim, entities[first : first + step])
        for _ in range(halvings):
            corners, owners = halved(corners, owners)
        volumes, values = volumes_of(corners), _means(function, corners, cell, rule)
        means.append(np.bincount(owners, volumes * values) / np.bincount(owners, volumes))
    return np.concatenate(means)


class Integrator:
    """Integrals over cells or facets of one dimension or more. Every method is collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> None:
        self._mesh, self._dim = mesh, dim
        self._entities = entities[entities < mesh.topology.index_map(dim).size_local]
        self._cell = basix.cell.subentity_types(mesh.basix_cell())[dim][0]
        self._vertices = vertices_of(mesh, dim, self._entities)
        corners, owners = simplices(mesh, dim, self._entities)
        self._volumes = np.bincount(owners, volumes_of(corners))
        count = max(mesh.comm.allreduce(owners.size), 1)
        self._halvings = max(int(np.log2(_SIMPLICES / count)), 0)

    def exact(self, function: FunctionOfX) -> float:
        """By the fine rule."""
        return self._sum(
            means_over(function, self._mesh, self._dim, self._entities, self._halvings)
        )

    def by_quadrature(self, function: FunctionOfX, degree: int) -> float:
        """By the rule that a form of this degree has. Degree 0 takes the midpoints."""
        rule = basix.make_quadrature(self._cell, degree)
        return self._sum(_means(function, self._vertices, self._cell, rule))

    def by_interpolation(self, function: FunctionOfX, degree: int) -> float:
        """That of its Lagrange interpolant."""
        element, (points, weights) = (
            _lagrange(self._cell, degree),
            basix.make_quadrature(self._cell, degree),
        )
        rule = element.points, weights @ element.tabulate(0, points)[0, :, :, 0]
        return self._sum(_means(function, self._vertices, self._cell, rule))

    def selection_error(self, holds: FunctionOfX) -> float:
        """The relative error in a region's size, if the entities are chosen by their midpoints."""
        size = self.exact(holds)
        return abs(self.by_quadrature(holds, 0) / size - 1) if size else 0.0

    def _sum(self, means: Array) -> float:
        return self._mesh.comm.allreduce(float(self._volumes @ means))


def _means(function: FunctionOfX, vertices: Array, cell: basix.CellType, rule: Quadrature) -> Array:
    points, weights = rule
    values = at_points(function, _lagrange(cell, 1).tabulate(0, points)[0, :, :, 0] @ vertices)
    return np.where(np.isfinite(values), values, 0.0) @ weights / weights.sum()


def _lagrange(cell: basix.CellType, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, degree, variant)
