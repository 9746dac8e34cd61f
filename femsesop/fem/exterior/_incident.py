"""Incident fields: those that sources would have in the uniform medium.

The state is always the total field. An incident field enters as the load for which the uniform
medium's discrete solution is exactly its interpolant. That is the scattered-field form: the mesh
needs to resolve only what the object adds, and a source needs no mesh.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._conditions import PlaneWave, Source
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._assembly import FormMatrix, compile_form, owned_size
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._facets import FacetRule
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._points import Probe, format_point
from femsesop.fem.discrete._terms import DenseJacobian, JacobianBlock, Term
from femsesop.fem.exterior._green import Complex
from femsesop.fem.exterior._open_boundary import OpenBoundary, as_complex, as_entries
from femsesop.fem.exterior._surface import weighted_rule

# A source's field is cut off at this share of the distance to the nodes around it.
_CORE = 0.2
EXACT = (
    "an exact absorbing boundary: that of a single scalar state at a frequency, in a uniform and "
    "known medium"
)


def incident_sources(
    boundary: OpenBoundary | None, sources: Sequence[Source], measurements: Sequence[Measurement]
) -> dict[int, Source]:
    """The sources that act by their incident fields, by their numbers.

    Those are the ones beyond the boundary, or all if scattered fields are read.
    """
    if boundary is None:
        if any(isinstance(each, PlaneWave) for each in sources):
            raise InputError(f"a plane wave needs {EXACT}")
        return {}
    is_scattered = any(getattr(each.observation, "scattered", False) for each in measurements)
    if is_scattered and not sources:
        raise InputError("a scattered field needs a plane wave or a point source")
    return {k: each for k, each in enumerate(sources) if is_scattered or _is_beyond(each, boundary)}


def _is_beyond(source: Source, boundary: OpenBoundary) -> bool:
    if isinstance(source, PlaneWave):
        return True
    mesh = boundary.state.function_space.mesh
    if inputs_of(source.at) or len(source.at) not in (mesh.geometry.dim, 3):
        return False
    return bool(boundary.surface.is_beyond(_in_space(source.at, mesh)[None])[0])


class IncidentFields:
    """Those of numbered sources, of which k acts ``active[k]`` times. Every method is collective.

    Attributes:
        boundary: It has the medium.
    """

    def __init__(
        self, boundary: OpenBoundary, sources: Mapping[int, Source], active: dolfinx.fem.Constant
    ) -> None:
        self.boundary, self._sources, self._active = boundary, sources, active
        self._space, self._green = boundary.state.function_space, boundary.surface.green
        self._nodes = node_coordinates(self._space)
        self._places = {k: self._place(each) for k, each in sources.items()}
        self._cores = {k: self._core(k) for k in sources}

    def load(self) -> Term:
        """What they add to the residual."""
        size = owned_size(self._space)
        return self.superposed(self._load, size, lambda values: as_entries(-values.conj()))

    def superposed(
        self, unit: Callable[[int], Complex], size: int, layout: Callable[[Complex], Array]
    ) -> Term:
        """The term with ``size`` entries that adds up a vector for each source, times its rate."""
        return _Superposed(self.boundary, self._sources, self._active, unit, size, layout)

    def at_nodes(self, number: int) -> Array:
        """The owned entries of a unit source's interpolant."""
        return as_entries(self._field(number, self._nodes, self._cores[number]))

    def at_sensors(self, number: int, points: Array) -> Complex:
        """A unit source's field. Points must be the same on every rank."""
        is_point = not isinstance(self._sources[number], PlaneWave)
        distances = np.linalg.norm(points - self._places[number], axis=1)
        if (
            is_point
            and self._green.dimension > 1
            and np.any(distances < 1e-6 * self._cores[number])
        ):
            place = format_point(self._space.mesh, self._places[number])
            raise InputError(
                f"a sensor lies on the source at {place}, where the total field is infinite. "
                "Leave out that reading, or give scattered fields"
            )
        return self._field(number, points, 1e-6 * self._cores[number])

    def _load(self, number: int) -> Complex:
        (a, gamma), field = self.boundary.medium(), self.at_nodes(number)
        stiffness, mass = (as_complex(each.apply(field)) for each in self._matrices)
        walls, (first, last) = self._walls, self._space.dofmap.index_map.local_range
        inflow = walls.basis.T @ (walls.weights * self._slopes(number, walls))
        leaving = as_complex(self.boundary.matrix().apply(field)).conj()
        return a * (stiffness + gamma**2 * mass - inflow[first:last]) + leaving

    def _field(self, number: int, points: Array, core: float) -> Complex:
        (a, gamma), place = self.boundary.medium(), self._places[number][None]
        if not isinstance(self._sources[number], PlaneWave):
            return self._green.values(gamma, points, place, core)[:, 0] / a
        return np.sum([field for field, _ in self._plane_waves(number, points)], axis=0)

    def _slopes(self, number: int, rule: FacetRule) -> Complex:
        (a, gamma), place = self.boundary.medium(), self._places[number][None]
        if not isinstance(self._sources[number], PlaneWave):
            return self._green.slopes(gamma, rule.points, rule.normals, place)[:, 0] / a
        waves = self._plane_waves(number, rule.points)
        return np.sum([-gamma * (rule.normals @ along) * field for field, along in waves], axis=0)

    def _plane_waves(self, number: int, points: Array) -> list[tuple[np.ndarray, Array]]:
        """The wave and its reflections by walls, each with its direction."""
        gamma, direction = self.boundary.medium()[1], self._places[number]
        images = self._green.reflections(points)
        directions = self._green.reflections(direction[None], is_direction=True)
        # A wave along a wall is its own reflection.
        share = 0.5 ** sum(abs(each.normal @ direction) < 1e-9 for each in self._green.mirrors)
        return [
            (share * sign * np.exp(-gamma * (image @ direction)), along[0])
            for (sign, image), (_, along) in zip(images, directions, strict=True)
        ]

    def _place(self, source: Source) -> Array:
        """A source's position, or the unit vector along a plane wave."""
        mesh, is_plane = self._space.mesh, isinstance(source, PlaneWave)
        if inputs_of(source.at):
            raise InputError("with scattered fields, a source's position cannot be an unknown")
        if len(source.at) not in (mesh.geometry.dim, 3) or np.any(
            is_plane and source.at[mesh.geometry.dim :]
        ):
            kind = "plane wave along" if is_plane else "source at"
            raise InputError(
                f"the {kind} {source.at.tolist()} needs {mesh.geometry.dim} coordinates"
            )
        place = _in_space(source.at, mesh)
        if is_plane and self._green.is_axisymmetric and place[0]:
            raise InputError("in a body of revolution, a plane wave must travel along the axis")
        if not _is_beyond(source, self.boundary):
            self._check_inside(place)
        return place / np.linalg.norm(place) if is_plane else place

    def _check_inside(self, place: Array) -> None:
        source, walls = f"the source at {format_point(self._space.mesh, place)}", self._walls
        Probe(self._space).at(place[None], lambda _: f"{source} lies outside the mesh")
        if np.any(np.linalg.norm(walls.points - place, axis=1) < 0.5 * walls.sizes):
            raise InputError(
                f"{source} touches the body's surface, so it has no field in the uniform medium "
                "to subtract. Give total fields"
            )

    def _core(self, number: int) -> float:
        count = 2 * self._green.dimension
        mine = np.sort(np.linalg.norm(self._nodes - self._places[number], axis=1))[:count]
        nearest = np.sort(np.concatenate(self.boundary.comm.allgather(mine)))
        # In 1D the field is finite everywhere.
        return _CORE * nearest[count - 1] * (1.0 if count > 2 or self._green.is_axisymmetric else 0)

    @cached_property
    def _walls(self) -> FacetRule:
        """The boundary that neither absorbs nor is a mirror."""
        mesh = self._space.mesh
        facets = np.setdiff1d(boundary_facets(mesh), self.boundary.facets)
        rule = weighted_rule(self._space, facets, self._green)
        keep = np.ones(len(rule.points), dtype=bool)
        for each in self._green.mirrors:
            keep &= np.abs(rule.points @ each.normal - each.offset) > 1e-6 * rule.sizes
        return rule.part(keep)

    @cached_property
    def _matrices(self) -> list[FormMatrix]:
        u, v = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        radius = ufl.SpatialCoordinate(self._space.mesh)[0]
        weight = 2 * np.pi * radius if self._green.is_axisymmetric else 1
        integrands = ufl.inner(ufl.grad(u), ufl.grad(v)), ufl.inner(u, v)
        return [FormMatrix(compile_form(each * weight * ufl.dx)).assemble() for each in integrands]


class _Superposed:
    """``Σ rate × vector`` over the sources that act. Each vector is computed once for a medium."""

    def __init__(
        self,
        boundary: OpenBoundary,
        sources: Mapping[int, Source],
        active: dolfinx.fem.Constant,
        unit: Callable[[int], Complex],
        size: int,
        layout: Callable[[Complex], Array],
    ) -> None:
        self._boundary, self._sources, self._active = boundary, sources, active
        self._unit, self._size, self._layout = unit, size, layout
        self._rates = {k: Arithmetic(each.rate) for k, each in sources.items()}
        self._vectors: dict[tuple[int, complex, complex], Complex] = {}

    def value(self) -> Array:
        return self._sum(self._rates)

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if item not in inputs_of([each.rate for each in self._sources.values()]):
            return None
        direction, rates = None, {}
        for k, source in self._sources.items():
            derivative, direction = differentiate(source.rate, item, direction)
            rates[k] = Arithmetic(derivative)
        return DenseJacobian(self._boundary.comm, direction, lambda: self._sum(rates))

    def _sum(self, rates: Mapping[int, Arithmetic]) -> Array:
        total = np.zeros(self._size // 2, dtype=complex)
        mesh = self._boundary.state.function_space.mesh
        for k in (k for k in rates if self._active.value[k]):
            if (key := (k, *self._boundary.medium())) not in self._vectors:
                self._vectors[key] = self._unit(k)
            real, negative_imag = rates[k].at(_in_space(self._sources[k].at, mesh))
            total += self._active.value[k] * complex(real, -negative_imag) * self._vectors[key]
        return self._layout(total)


def _in_space(at: Array, mesh: dolfinx.mesh.Mesh) -> Array:
    return np.pad(at[: mesh.geometry.dim], (0, 3 - mesh.geometry.dim))
