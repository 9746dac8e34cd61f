"""The complete electrode model, discretised as a network of conductances.

With potentials u in the body and U on the electrodes, the dissipated power is

    ∫ σ |∇u|² dx + Σ_l ∫_(electrode l) (u - U_l)² / z_l ds.

Quadrature turns it into ``Σ_k c_k (S u - E U)_k²``: each row k is a branch with a conductance c_k
and a voltage drop. Eliminating u takes one factorisation and a solve for each electrode. If
column l of G holds the drops for a unit voltage on electrode l alone, the currents are
``Gᵀ diag(c) G U``. Since u minimises the power, the derivative of that matrix is
``Gᵀ diag(dc) G``, which needs no further solve.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._choice import SolverChoice
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.fem.discrete._assembly import Matrix, owned_size
from femsesop.fem.discrete._domain import Domain, Selection
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.forward._reciprocity import Reciprocity
from femsesop.problems.eit._quadrature import Quadrature


class Network:
    """A body with electrodes. Every method is collective.

    Args:
        domain: The body.
        electrodes: The boundary tag of each electrode.
        space: That of the conductivity. Between its nodes the logarithm is interpolated, which
            treats insulators and conductors alike.
        degree: That of the potential.
        petsc_options: For the linear solver.

    Attributes:
        potential_space: The space of u.
        size: The number of the conductivity's owned entries.
        dimension: That of the body.
        points: This rank's quadrature points in the body.
        volumes: Their weights.
        areas: The size of each electrode.
        electrode_points: The vertices of each electrode, on every rank.
    """

    def __init__(
        self,
        domain: Domain,
        electrodes: Sequence[Selection],
        space: dolfinx.fem.FunctionSpace,
        degree: int,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        mesh, self.comm = domain.mesh, domain.mesh.comm
        self.sum = global_sum(self.comm)
        self.size = owned_size(space)
        if degree not in (1, 2, 3):
            raise InputError(f"the potential's degree must be 1, 2 or 3, not {degree}")
        if not mesh.geometry.dim == mesh.topology.dim >= 2:
            raise InputError("impedance tomography needs a mesh of a plane region or of a volume")
        V = self.potential_space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
        facets, owners = _electrode_facets(domain, electrodes)
        self.electrode_points = [
            _vertices(mesh, facets[owners == k]) for k in range(len(electrodes))
        ]
        simplex = mesh.ufl_cell().is_simplex
        body = Quadrature(mesh, max(2 * degree - 2, 1) if simplex else 2 * degree)
        wall = Quadrature(mesh, 2 * degree, facets)

        self.dimension = mesh.geometry.dim
        self.points, self.volumes = body.coordinates(), body.weights
        self._weights = np.append(np.repeat(body.weights, self.dimension), wall.weights)
        self._owners = owners[wall.entities]
        self._first_contact = len(body.weights) * self.dimension
        self.areas = self.sum(np.bincount(self._owners, wall.weights, len(electrodes)) * 1.0)
        self._to_points = Matrix.from_rows(self.comm, body.sample(space), self.size)
        rows = sparse.vstack([body.sample(V, ufl.grad), wall.sample(V)], format="csr")
        self._drops = Matrix.from_rows(self.comm, rows, owned_size(V))
        self._scaled = Matrix(self._drops.petsc.copy())
        self._transposed = self._drops.petsc.copy().transpose()
        system = Matrix(self._transposed.matMult(self._scaled.petsc))
        self._solver = LinearSolver(system, SolverChoice(mesh.topology.dim, petsc_options or {}))

    def solve(self, conductivity: Array, contact: Array) -> "SolvedNetwork":
        """Solve for the conductivity's owned entries and the contact impedances."""
        values = np.append(conductivity, contact)
        if anywhere(self.comm, ~(np.isfinite(values) & (values > 0))):
            raise EvaluationError("conductivities and contact impedances must be positive")
        conductances = self._weights * np.exp(self.spread(np.log(conductivity), np.log(contact)))
        self._drops.petsc.copy(self._scaled.petsc, structure=True)
        factors = self._drops.petsc.createVecLeft()
        factors.array_w[:] = conductances
        self._scaled.petsc.diagonalScale(L=factors)
        factors.destroy()
        self._transposed.matMult(self._scaled.petsc, result=self._solver.matrix.petsc)
        self._solver.update()

        drops = np.zeros((len(contact), len(conductances)))
        drops[self._owners, self._first_contact + np.arange(len(self._owners))] = 1
        loads = np.array([self._scaled.apply_transpose(row) for row in drops])
        # The admittance is stationary in the fields, so its error is the square of theirs.
        fields = self._solver.solve_each(loads, rtol=1e-9)
        for row, field in zip(drops, fields, strict=True):
            row -= self._drops.apply(field)
        drops *= np.sqrt(conductances)
        impedance = _grounded_inverse(self.sum(drops @ drops.T))
        return SolvedNetwork(self, impedance, impedance @ fields, impedance @ drops)

    def spread(self, conductivity: Array, contact: Array) -> Array:
        """The changes of the branches' log-conductances, for changes of log σ and log z."""
        inside = np.repeat(self._to_points.apply(conductivity), self.dimension)
        return np.append(inside, -contact[self._owners])

    def gather(self, branches: Array) -> tuple[Array, Array]:
        """The transpose of ``spread``."""
        inside, wall = np.split(branches, [self._first_contact])
        return (
            self._to_points.apply_transpose(inside.reshape(-1, self.dimension).sum(axis=1)),
            -self.sum(np.bincount(self._owners, wall, len(self.areas)) * 1.0),
        )

    def contact_branches(self, electrode: int) -> np.ndarray:
        """This rank's branches that join an electrode to the body."""
        return self._first_contact + np.flatnonzero(self._owners == electrode)


@dataclass(frozen=True, eq=False)
class SolvedNetwork:
    """A solved network. Currents and voltages both sum to zero over the electrodes.

    Attributes:
        network: What was solved.
        impedance: R, the symmetric matrix that takes currents to voltages.
        fields: ``currents @ fields`` are the potential's owned entries.
        drops: ``currents @ drops`` are the branches' drops, times the root of their conductances.
    """

    network: Network
    impedance: Array
    fields: Array
    drops: Array

    def tangent(self, conductivity: Array, contact: Array) -> Array:
        """The change of R for changes of log σ and log z."""
        change = self.network.spread(conductivity, contact)
        return -self._reciprocity.pairs(self.drops * change)

    def adjoint(self, weights: Array) -> tuple[Array, Array]:
        """The transpose of ``tangent``."""
        adjoints = self._reciprocity.adjoints(weights)
        return self.network.gather(-np.einsum("lk,lk->k", adjoints, self.drops))

    @property
    def _reciprocity(self) -> Reciprocity:
        """Every electrode is a source and a receiver, so the states are the adjoint fields."""
        return Reciprocity(self.drops, self.network.comm)

    def power_density(self) -> Array:
        """At the network's points, the sum of σ|∇u|² over all unit injections."""
        size, dimension = self.network.points.shape
        power = (self.drops[:, : size * dimension] ** 2).sum(axis=0)
        return np.maximum(power.reshape(size, -1).sum(axis=1) / self.network.volumes, 1e-100)

    def conductivity_derivatives(self, fields: sparse.csr_array) -> Array:
        """The derivative of R along each row of ``fields``: log σ at the network's points."""
        size, dimension = self.network.points.shape
        inside = self.drops[:, : size * dimension].T.reshape(size, dimension, -1)
        rows = [
            fields @ np.einsum("pd,pdl->pl", each, inside) for each in np.moveaxis(inside, 2, 0)
        ]
        return -self.network.sum(np.stack(rows, axis=1))

    def contact_derivatives(self) -> Array:
        """The derivative of R by each log z."""
        parts = (self.drops[:, self.network.contact_branches(k)] for k in range(len(self.drops)))
        return self.network.sum(np.array([part @ part.T for part in parts]))


def _grounded_inverse(admittance: Array) -> Array:
    """The pseudo-inverse of a matrix whose null space is the constants."""
    count, size = len(admittance), np.trace(admittance) / len(admittance)
    try:
        return np.linalg.inv(admittance + size / count) - 1 / (size * count)
    except np.linalg.LinAlgError:
        raise EvaluationError("no current can flow between some of the electrodes") from None


def _vertices(mesh: dolfinx.mesh.Mesh, facets: np.ndarray) -> Array:
    """The vertices of all ranks' facets."""
    nodes = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, facets).ravel()
    points = np.vstack(mesh.comm.allgather(mesh.geometry.x[nodes, : mesh.geometry.dim]))
    return np.unique(points, axis=0)


def _electrode_facets(
    domain: Domain, electrodes: Sequence[Selection]
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's own facets under the electrodes, and the electrode of each."""
    if len(electrodes) < 2:
        raise InputError(f"at least 2 electrodes are needed, not {len(electrodes)}")
    topology = domain.mesh.topology
    for tag in electrodes:
        domain.ds(tag)  # refuses facets inside the mesh
    patches = [domain.facets(tag) for tag in electrodes]
    patches = [each[each < topology.index_map(topology.dim - 1).size_local] for each in patches]
    facets = np.concatenate(patches)
    if anywhere(domain.mesh.comm, len(np.unique(facets)) < len(facets)):
        raise InputError("the electrodes overlap: each needs a boundary tag of its own")
    return facets, np.repeat(np.arange(len(patches)), [len(each) for each in patches])
