"""The points at which the discrete equation evaluates its formulas."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array, Labels, mix
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._nodes import collapse
from femsesop.fem.equation._quadrature import with_fixed_rules

# The degree of the rule for a formula that has none of its own.
_DEGREE = 2


@dataclass(frozen=True, eq=False)
class Sites:
    """This rank's share of some points.

    Attributes:
        mesh: Where they lie.
        points: One a row, with three coordinates.
        cells: The cell of each.
    """

    mesh: dolfinx.mesh.Mesh
    points: Array
    cells: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Sites":
        return Sites(self.mesh, self.points[rows], self.cells[rows])

    def values(self, item: Any) -> Array:
        """The position or a field, with a row for each point."""
        if isinstance(item, ufl.SpatialCoordinate):
            return self.points[:, : item.ufl_shape[0]]
        shape = len(self.points), int(np.prod(item.ufl_shape))
        return item.eval(self.points, self.cells).reshape(shape) if shape[0] else np.empty(shape)

    def labels(self) -> Labels:
        """Hashes of the positions, which the partition does not change. Collective."""
        comm, x = self.mesh.comm, self.mesh.geometry.x
        low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        extent = max(comm.allgather((x - low).max(initial=0.0)))
        ticks = np.floor((self.points - low) / extent * 2**24 + np.pi / 10).astype(np.int64)
        return mix(mix(mix(ticks[:, 0], 0), ticks[:, 1]), ticks[:, 2])

    def least(self, keys: Array, count: int) -> np.ndarray:
        """Whether each point is among the ``count`` of all ranks with the least keys."""
        everywhere = np.sort(np.concatenate(self.mesh.comm.allgather(np.sort(keys)[:count])))
        return keys <= everywhere[:count].max(initial=-np.inf)


type Locate = Callable[[], Sites]


def expressions_with_sites(
    definition: ProblemDefinition, residual: ufl.Form, varied: Collection[Input]
) -> Iterator[tuple[Any, Locate]]:
    """Each integrand, boundary value, rate and observed quantity, with what finds its points.

    Args:
        definition: The model and its measurements.
        residual: The model's, as it is compiled.
        varied: The state, its derivatives and the unknowns.
    """
    model: Any = definition.model
    space, mesh = model.state.function_space, model.state.function_space.mesh
    # The load is assembled on its own, and so it gets a rule of its own.
    load = [i for i in residual.integrals() if inputs_of(i.integrand()).isdisjoint(varied)]
    integrals = [*with_fixed_rules(load), *(i for i in residual.integrals() if i not in load)]
    placed: list[tuple[Any, Locate]] = [
        (bc.value, partial(_nodes, space, bc)) for bc in model.bcs if isinstance(bc, Dirichlet)
    ]
    own = [source for each in definition.elementary for source in each.sources]
    placed += [(s.rate, partial(_point, mesh, s.at)) for s in dict.fromkeys([*model.sources, *own])]
    known = {id(model.residual), *(id(expression) for expression, _ in placed)}
    for seen in {id(e): e for e in definition.expressions() if id(e) not in known}.values():
        if isinstance(seen, ufl.Form):
            integrals += with_fixed_rules(seen.integrals())
        else:
            placed.append((seen, partial(_quadrature, mesh, None)))
    placed += [(each.integrand(), partial(_quadrature, mesh, each)) for each in integrals]
    for expression, locate in placed:
        yield expression, cache(locate)


def _point(mesh: dolfinx.mesh.Mesh, at: Any) -> Sites:
    """A rate holds no fields, so its point needs no cell."""
    at = at if isinstance(at, np.ndarray) else Arithmetic(at).at(np.zeros(3))
    points = np.pad(at, (0, 3 - len(at)))[None][: int(mesh.comm.rank == 0)]
    return Sites(mesh, points, np.zeros(len(points), np.int32))


def _nodes(space: dolfinx.fem.FunctionSpace, condition: Dirichlet) -> Sites:
    part, mesh = collapse(condition.part or space)[0], space.mesh
    facets = np.asarray(condition.facets, dtype=np.int32)
    nodes = dolfinx.fem.locate_dofs_topological(part, mesh.topology.dim - 1, facets)
    nodes = nodes[nodes < part.dofmap.index_map.size_local]
    points = part.tabulate_dof_coordinates()
    cells = np.empty(len(points), np.int32)
    cells[part.dofmap.list] = np.arange(len(part.dofmap.list))[:, None]
    return Sites(mesh, points[nodes], cells[nodes])


def _quadrature(mesh: dolfinx.mesh.Mesh, integral: ufl.Integral | None) -> Sites:
    """The points of an integral's rule, or some in every cell. Cells count as straight."""
    topology, top = mesh.topology, mesh.topology.dim
    dim = top - (integral is not None and integral.integral_type() != "cell")
    topology.create_connectivity(dim, top)
    topology.create_connectivity(top, dim)
    entities = np.arange(topology.index_map(dim).size_local, dtype=np.int32)
    degree = _DEGREE
    if integral is not None:
        degree = integral.metadata().get("quadrature_degree", _DEGREE)
        tags, ids = integral.subdomain_data(), integral.subdomain_id()
        if integral.integral_type() == "exterior_facet":
            entities = dolfinx.mesh.exterior_facet_indices(topology)
        if isinstance(tags, dolfinx.mesh.MeshTags) and not isinstance(ids, str):
            entities = np.intersect1d(entities, tags.indices[np.isin(tags.values, ids)])
    shape, basis = basix.cell.sub_entity_type(mesh.basix_cell(), dim, 0), np.ones((1, 1))
    if dim:
        linear = basix.create_element(basix.ElementFamily.P, shape, 1)
        basis = linear.tabulate(0, basix.make_quadrature(shape, degree)[0])[0, :, :, 0]
    corners = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)[:, : basis.shape[1]]
    around = topology.connectivity(dim, top)
    cells = around.array[around.offsets[entities]].repeat(len(basis))
    return Sites(mesh, (basis @ mesh.geometry.x[corners]).reshape(-1, 3), cells)
