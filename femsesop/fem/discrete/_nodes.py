"""The nodes of a Lagrange space as weighted, labelled entries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, Labels, mix
from femsesop.fem.discrete._assembly import FormMatrix, Vector, compile_form, owned_size
from femsesop.fem.discrete._parallel import anywhere


def is_nodal(space: dolfinx.fem.FunctionSpace) -> bool:
    """Whether it is a Lagrange or DG space."""
    element = space.ufl_element()
    return not element.is_mixed and element.element_family == basix.ElementFamily.P


def check_nodal(
    space: dolfinx.fem.FunctionSpace, role: str, if_mixed: str = "", otherwise: str = ""
) -> None:
    """Refuse any other space, with advice for a mixed one or for one of another family."""
    if is_nodal(space):
        return
    element = space.ufl_element()
    kind = "a mixed one" if element.is_mixed else f"one of {element.family_name} elements"
    advice = if_mixed if element.is_mixed else otherwise
    refusal = f"{role} must lie in a Lagrange or DG space, not in {kind}"
    raise InputError(f"{refusal}. {advice}" if advice else refusal)


def check_measure(on: Any, sums: bool = False) -> None:
    """Refuse an ``on`` that is no measure. With ``sums``, it may be a sum of them."""
    is_sum = isinstance(on, ufl.measure.MeasureSum)
    if is_sum and not sums:
        raise InputError('`on` takes one measure. Join tags as in domain.ds(["left", "right"])')
    if not (on is None or is_sum or isinstance(on, ufl.Measure)):
        raise InputError(
            '`on` must be a measure, such as domain.ds("left") or domain.dx("sand"), '
            f"not of the type {type(on).__name__}"
        )


def collapse(space: dolfinx.fem.FunctionSpace) -> tuple[dolfinx.fem.FunctionSpace, Any]:
    """A (sub)space as a space of its own, and where its owned entries are in the whole."""
    if not space.component():
        return space, slice(None)
    alone, (entries,) = space.collapse()
    return alone, np.asarray(entries)[: owned_size(alone)]


def basis_integrals(
    space: dolfinx.fem.FunctionSpace, measure: ufl.Measure, weight: Any = 1
) -> Array:
    """The integral of each owned basis function: the row sums of the mass matrix."""
    test = ufl.TestFunction(space)
    total = sum(test[index] for index in np.ndindex(test.ufl_shape))
    return Vector(total * weight * measure).assemble()


def lumped_mass(space: dolfinx.fem.FunctionSpace, measure: ufl.Measure) -> Array:
    """A diagonal mass for the owned entries: positive where the measure has support, else zero.

    Row sums vanish or turn negative beyond degree 1, so there the diagonal of the mass matrix is
    scaled to the right total.
    """
    comm = space.mesh.comm
    mass = basis_integrals(space, measure)
    if space.ufl_element().degree > 1:
        form = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * measure
        diagonal = FormMatrix(compile_form(form)).assemble().petsc.getDiagonal().array.copy()
        mass = diagonal * (comm.allreduce(mass.sum()) / (comm.allreduce(diagonal.sum()) or 1.0))
    return without_rounding(comm, mass)


def without_rounding(comm: MPI.Comm, mass: Array) -> Array:
    """Zero what a boundary integral leaves on basis functions that vanish on that boundary."""
    return np.where(mass > 1e-13 * comm.allreduce(mass.max(initial=0.0), MPI.MAX), mass, 0.0)


def node_coordinates(space: dolfinx.fem.FunctionSpace) -> Array:
    """The coordinates of the owned nodes, one a row, with three columns."""
    geometry, element, numbering = space.mesh.geometry, space.ufl_element(), space.dofmap.index_map
    is_linear = not element.is_mixed and element.degree == geometry.cmaps[0].degree == 1
    is_lagrange = is_linear and element.element_family == basix.ElementFamily.P
    if not is_lagrange or element.discontinuous or space.component():
        return space.tabulate_dof_coordinates()[: numbering.size_local]
    # These nodes are the vertices, which DOLFINx would compute anew in every cell.
    vertices = np.empty(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
    vertices[space.dofmap.list.ravel()] = geometry.dofmaps[0].ravel()
    return geometry.x.take(vertices[: numbering.size_local], axis=0)


def node_labels(space: dolfinx.fem.FunctionSpace, coordinates: Array) -> Labels:
    """Hashes of the owned entries' positions, which neither partition nor numbering changes."""
    mesh, element = space.mesh, space.ufl_element()
    if element.discontinuous and element.degree > 0:
        # Neighbouring cells have nodes at the same place: pull each towards its own cell.
        cells = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
        coordinates = coordinates.copy()
        coordinates[cells] += 0.1 * (coordinates[cells].mean(1, keepdims=True) - coordinates[cells])
    x = mesh.geometry.x
    low = np.min(mesh.comm.allgather([each.min(initial=np.inf) for each in x.T]), axis=0)
    extent = np.max(mesh.comm.allgather((x - low).max(initial=0.0)))
    # The irrational offset keeps the nodes of regular grids away from the rounding boundaries.
    ticks = np.floor((coordinates - low) / extent * 2**24 + np.pi / 10).astype(np.int64)
    labels = mix(mix(mix(ticks[:, 0], 0), ticks[:, 1]), ticks[:, 2])
    return mix(labels[:, None], np.arange(space.dofmap.index_map_bs)).ravel()


@dataclass(frozen=True, eq=False)
class Nodes:
    """The owned nodes of a space that have positive weight. Each has one entry a component."""

    space: dolfinx.fem.FunctionSpace
    entries: NDArray[np.intp] | slice
    weights: Array
    labels: Labels
    coordinates: Array

    @classmethod
    def select(cls, space: dolfinx.fem.FunctionSpace, weights: Array, role: str) -> "Nodes":
        """From a weight for each owned entry."""
        if not space.mesh.comm.allreduce(np.count_nonzero(weights)):
            raise InputError(f"the region of {role} holds no node; check its tag")
        coordinates = node_coordinates(space)
        labels = node_labels(space, coordinates)
        if weights.all():
            return cls(space, slice(None), weights, labels, coordinates)
        entries = np.flatnonzero(weights)
        nodes = np.flatnonzero(weights[:: space.dofmap.index_map_bs])
        return cls(space, entries, weights[entries], labels[entries], coordinates[nodes])

    @cached_property
    def are_all(self) -> bool:
        """Whether no node of the space is left out. Collective."""
        return not anywhere(self.space.mesh.comm, not isinstance(self.entries, slice))

    def embed(self, values: Array, fill: Any = 0.0) -> Array:
        """All owned entries: these values, and ``fill`` at the other nodes."""
        if isinstance(self.entries, slice):
            return values
        result = np.full(owned_size(self.space), fill, dtype=float)
        result[self.entries] = values
        return result
