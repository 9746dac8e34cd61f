"""The potential of electrodes in the ground, and the apparent resistivities that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse, spatial

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._problem import predict
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._poles import Poles
from femsesop.fem.definition._unknown import Transform, Unknown
from femsesop.fem.discrete._assembly import assign
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import preserved
from femsesop.fem.discrete._nodes import Nodes, node_coordinates
from femsesop.fem.discrete._values import FieldLike, values_at
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE
from femsesop.problems.ert._ground import Geometry, Ground, ground_of
from femsesop.problems.ert._mesh import OPEN, survey_mesh
from femsesop.problems.ert._unknown import ratio_unknown, resistivity_unknown
from femsesop.problems.ert._wavenumbers import wavenumbers

# The transform along strike is this accurate, out to this many lengths of the survey.
_TOLERANCE, _FARTHEST = 2e-3, 3.0
# Where uniform ground gives less than this share of the potentials that a reading subtracts, its
# geometric factor means nothing, and that share takes its place.
_NULL = 1e-6
# The mesh's error on uniform ground is divided out, unless it shows that the reading is near zero.
_LARGEST_CORRECTION = 0.2
# With hundreds of sources a factorisation beats multigrid, however large the mesh.
_FACTORISE = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


class ResistivityModel(Model):
    """``-div(∇u / ρ) = δ`` for point electrodes. In a section, ρ does not vary along strike.

    ``ErtProblem`` or ``of`` makes it. Quadrupoles are rows a, b, m, n of electrodes, counted from
    0, with -1 for a remote one. They need not have been measured.

    Args:
        petsc_options: Options for the linear solver. The default is a factorisation.
        degree: That of the potential's elements.
        surveys: The number of surveys over time.

    Attributes:
        domain: The mesh.
        ground: The electrodes and the surface.
        resistivity: The Function that holds ρ, with one value a cell.
        ratios: For each later survey, the Function that holds its ρ over the first one's.
        electrodes: The place of each electrode, as an array with one row.
    """

    def __init__(
        self,
        domain: Domain,
        ground: Ground,
        resistivity: Unknown,
        petsc_options: Mapping[str, Any] | None = None,
        degree: int = 2,
        surveys: int = 1,
    ) -> None:
        mesh, rho = domain.mesh, resistivity.function
        self.domain, self.ground, self.resistivity = domain, ground, rho
        later = [ratio_unknown(resistivity, number) for number in range(2, surveys + 1)]
        self.ratios = [each.function for each in later]
        # A later survey sets its switch to 1.
        self._switches = [dolfinx.fem.Constant(mesh, 0.0) for _ in later]
        rho *= 1 + sum(s * (r - 1) for s, r in zip(self._switches, self.ratios, strict=True))
        self.electrodes = list(ground.electrodes[:, None])
        V = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
        u, v = dolfinx.fem.Function(V, name="potential"), ufl.TestFunction(V)
        self._wavenumber = k = dolfinx.fem.Constant(mesh, 0.0)
        form = (ufl.dot(ufl.grad(u), ufl.grad(v)) + k**2 * u * v) / rho * ufl.dx
        self._is_open = any(tag.name == OPEN for tag in domain.tags)
        if self._is_open:
            # Far away, the potential decays as that of a source amid the electrodes.
            centre = dolfinx.fem.Constant(mesh, ground.electrodes.mean(axis=0))
            r = ufl.SpatialCoordinate(mesh) - centre
            distance = ufl.sqrt(ufl.dot(r, r))
            decay = abs(ufl.dot(r, ufl.FacetNormal(mesh))) / distance * (k + 1 / distance)
            form += decay * u * v / rho * domain.ds(OPEN)(degree=2 * degree)
        is_volume = mesh.topology.dim == 3
        options = petsc_options or (_FACTORISE if is_volume else None)
        super().__init__(form, u, [resistivity, *later], petsc_options=options)

    @classmethod
    def of(
        cls,
        survey: ResistivityData,
        *,
        geometry: Geometry | None = None,
        surface: float | None = None,
        layers: Mapping[str, Any] | None = None,
        regions: Any = None,
        known: Mapping[str, float] | None = None,
        mesh: Domain | None = None,
        refine: int = 0,
        blocky: bool = False,
        prior: Mapping[str, Any] | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        surveys: int = 1,
    ) -> Self:
        """The model of a survey, which needs no measured values. The keys are ``ErtProblem``'s.

        ``surveys`` is the number of times that the ground was measured.
        """
        layers, regions = layers or {}, regions or {}
        if regions and isinstance(regions, Mapping) == bool(mesh):
            raise InputError("regions are polygons by name or, with a mesh, a list of its tags")
        if mesh and (layers or refine):
            raise InputError("layers and refine are for the mesh that is made, not for your own")
        ground = ground_of(survey, geometry, surface, mesh.mesh.geometry.dim if mesh else None)
        domain = mesh or survey_mesh(ground, layers, regions, refine, comm)
        unknown = resistivity_unknown(domain, ground, [*layers, *regions], known or {}, blocky)
        return cls(domain, ground, replace(unknown, **prior or {}), petsc_options, surveys=surveys)

    def geometric_factors(self, quadrupoles: ArrayLike) -> Array:
        """The factors k from resistances to apparent resistivities, for this ground's shape."""
        weights, exact = self._differences(quadrupoles), self._uniform[1]
        resistances, least = weights @ exact, _NULL * (abs(weights) @ abs(exact))
        return 1 / np.where(abs(resistances) > least, resistances, least)

    def apparent_resistivities(self, resistivity: FieldLike, quadrupoles: ArrayLike) -> Array:
        """Those of ground with this resistivity: a number, a function of x or a Function."""
        space, empty = self.resistivity.function_space, np.empty(0)
        nodes = Nodes(space, slice(None), empty, empty.astype(np.uint64), node_coordinates(space))
        values, observation = (
            values_at(nodes, resistivity, "the resistivity"),
            self.observation(quadrupoles),
        )
        if self.comm.allreduce(np.count_nonzero(~(values > 0))):
            raise InputError("the resistivity must be positive everywhere")
        with preserved([self.resistivity]):
            assign(self.resistivity, values)
            return predict(self, observation)

    def observation(
        self,
        quadrupoles: ArrayLike,
        transform: Transform | None = None,
        describe: Callable[[int], str] = "reading {}".format,
        survey: int = 0,
    ) -> Poles:
        """The apparent resistivities as an observation, or a transform of them.

        They are those of the ground at the time of this ``survey``, counted from 0.
        """
        if survey not in range(len(self.ratios) + 1):
            raise InputError(f"survey must be from 0 to {len(self.ratios)}, not {survey!r}")
        switches = {each: float(k == survey) for k, each in enumerate(self._switches, start=1)}
        weights = self._differences(quadrupoles)
        on_mesh, exact = (weights @ table for table in self._uniform)
        is_close = abs(on_mesh - exact) < _LARGEST_CORRECTION * abs(exact)
        corrections = np.divide(exact, on_mesh, out=np.ones_like(exact), where=is_close)
        factors = sparse.diags_array(corrections * self.geometric_factors(quadrupoles))
        return Poles(
            self.ground.electrodes,
            factors @ weights,
            terms=[(weight, given | switches) for weight, given in self._terms(_TOLERANCE)],
            transform=transform,
            describe=describe,
        )

    def _differences(self, quadrupoles: ArrayLike) -> sparse.csr_array:
        """The matrix from the potentials of all pairs of electrodes to resistances."""
        rows, count = np.asarray(quadrupoles), len(self.electrodes)
        is_table = rows.ndim == 2 and rows.shape[1] == 4 and rows.dtype.kind == "i"
        if not (is_table and rows.size and REMOTE <= rows.min() <= rows.max() < count):
            raise InputError(f"quadrupoles are rows a, b, m, n of electrodes 0 to {count - 1}")
        sources, receivers = rows[:, [0, 0, 1, 1]], rows[:, [2, 3, 2, 3]]
        is_near = (sources != REMOTE) & (receivers != REMOTE)
        if not (self._is_open or is_near.all()):
            raise InputError(
                f'a remote electrode needs ground that goes on, beyond a boundary tagged "{OPEN}"'
            )
        if (twice := (is_near & (sources == receivers)).any(axis=1)).any():
            raise InputError(f"quadrupole {twice.argmax()} reads at one of its current electrodes")
        signs = np.broadcast_to([1.0, -1.0, -1.0, 1.0], rows.shape)
        places = np.nonzero(is_near)[0], (count * sources + receivers)[is_near]
        return sparse.csr_array((signs[is_near], places), shape=(len(rows), count**2))

    def _terms(self, tolerance: float) -> list[tuple[float, dict[Any, float]]]:
        if self.domain.mesh.topology.dim == 3:
            # A closed body leaks a trace of the current, so that one electrode can be a source.
            return [(1.0, {} if self._is_open else {self._wavenumber: 1e-3 / self.ground.length})]
        ground = self.ground
        nearest = max(ground.gaps.min(), 0.1 * ground.spacing)
        rule = wavenumbers(float(nearest), _FARTHEST * ground.length, tolerance)
        return [(weight, {self._wavenumber: k}) for k, weight in zip(*rule, strict=True)]

    @cached_property
    def _uniform(self) -> tuple[Array, Array]:
        """The potentials of all pairs for 1 Ωm: as this model gives them, and more exactly."""
        ground, on_mesh = self.ground, self._potentials(_TOLERANCE)
        if ground.is_level and not ground.is_meshed:
            images = ground.electrodes.copy()
            images[:, -1] += 2 * ground.depths(ground.electrodes)
            direct, mirrored = (
                spatial.distance.cdist(each, ground.electrodes).ravel()
                for each in (ground.electrodes, images)
            )
            with np.errstate(divide="ignore"):
                return on_mesh, np.where(direct > 0, 1 / direct + 1 / mirrored, 0) / (4 * np.pi)
        if self.domain.mesh.topology.dim == 3:
            return on_mesh, on_mesh
        cubic = ResistivityModel(self.domain, ground, self.unknowns[0], self.petsc_options, 3)
        return on_mesh, cubic._potentials(_TOLERANCE / 10)

    def _potentials(self, tolerance: float) -> Array:
        every = sparse.eye_array(len(self.electrodes) ** 2)
        with preserved([self.resistivity]):
            self.resistivity.x.array[:] = 1.0
            return predict(self, Poles(self.ground.electrodes, every, terms=self._terms(tolerance)))
