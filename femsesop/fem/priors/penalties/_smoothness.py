"""The penalties that couple neighbouring nodes: H¹ and total variation, with bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from femsesop.core._errors import EmptyIntersectionError
from femsesop.core.geometry._penalties import Penalty, QuadraticSection, Section
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.fem.algebra._choice import SolverChoice
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.fem.discrete._assembly import Matrix, owned_size
from femsesop.fem.priors.penalties._gradient import Gradient

# A node at its bound is held there by a spring this much stiffer than the penalty's own.
_SPRING = 1e6
# Springs that give by more than this share of the move show that the bounds cannot be kept.
_STRAIN = 1e-4
# Newton's method for ∇Θ* ends when its step is this share of the whole move.
_TOLERANCE = 0.01
# The tolerances of an iterative solver. Springs and edges spread the matrix over decades.
_PLAIN_RTOL, _STIFF_RTOL = 1e-8, 1e-12


@dataclass(frozen=True, eq=False)
class _Expansion:
    """The point about which Θ is modelled as a quadratic."""

    centre: Array
    flux: Array  # total variation's dual variable: about ∇x / |∇x|
    held: NDArray[np.int8]  # -1 or 1 at the nodes that are held at a bound
    trust: float  # in the flux: 1 gives Newton's method, 0 the slow but safe lagged diffusivity


class SmoothnessPenalty(Penalty):
    """``Θ(x) = ‖x‖²/2 + weight ∫ φ(∇x)`` between bounds.

    φ(g) is ``|g|²/2`` if ``flat`` is None, and otherwise ``sqrt(|g|² + flat²)``. ∇Θ* has no
    closed form, so a section works with a quadratic model, and improves it by the primal-dual
    Newton method of Chan, Golub and Mulet, with an active set for the bounds.
    """

    def __init__(
        self,
        space: LpSpace,
        gradient: Gradient,
        weight: float,
        flat: float | None,
        bounds: tuple[Array, Array] | None,
    ) -> None:
        self.space, self.flat, self.bounds = space, flat, bounds
        self.keeps_edges = flat is not None
        self._nodes, self._width = gradient.nodes, gradient.width
        self._weights = weight * gradient.weights
        functions = self._nodes.space
        comm, size = functions.mesh.comm, owned_size(functions)
        first = functions.dofmap.index_map.local_range[0] * functions.dofmap.index_map_bs
        # With the identity below the gradient, the Hessian is one product SᵀDS.
        identity = sparse.eye_array(size, gradient.rows.shape[1], k=first, format="csr")
        self._stack = Matrix.from_rows(comm, sparse.vstack([gradient.rows, identity], "csr"), size)
        self._count = gradient.rows.shape[0]
        blocks = np.ones((len(self._weights), self._width, self._width))
        points = np.arange(len(blocks) + 1)
        pattern = sparse.bsr_array((blocks, points[:-1], points), shape=(self._count,) * 2)
        pattern = sparse.block_diag([pattern, sparse.eye_array(size)], "csr")
        pattern.sort_indices()
        offset = self._stack.petsc.getOwnershipRange()[0]
        self._pattern = [
            a.astype(PETSc.IntType) for a in (pattern.indptr, pattern.indices + offset)
        ]
        shape = pattern.shape[0], self._stack.petsc.getSize()[0]
        rows = sparse.csr_array((pattern.data, *self._pattern[::-1]), shape)
        self._middle = Matrix.from_rows(comm, rows, pattern.shape[0])
        self._hessian = self._middle.petsc.ptap(self._stack.petsc)
        self._solver = LinearSolver(
            Matrix(self._hessian), SolverChoice(functions.mesh.topology.dim)
        )
        self._factored: _Expansion | None = None
        stiffness = (gradient.rows.power(2).sum(axis=1) * self._weights.repeat(self._width)).sum()
        self._spring = _SPRING * (
            1
            + comm.allreduce(stiffness)
            / (100 * flat if flat else 1.0)
            / space.integral(np.ones_like(space.weights))
        )
        zero = np.zeros_like(space.weights)
        self._plain = self.expand(zero, np.zeros((len(blocks), self._width)), zero)

    def value(self, x: Array) -> float:
        g = self.gradient(x)
        density = (g**2).sum(axis=1) / 2 if self.flat is None else self._length(g)[:, 0]
        local = self.space.weights @ x**2 / 2 + self._weights @ density
        return float(self.space.global_sum(np.array([local]))[0])

    def subgradient(self, x: Array) -> Array:
        g = self.gradient(x)
        flux = (self._weights[:, None] * g / self._length(g)).ravel()
        stacked = np.concatenate([flux, np.zeros(owned_size(self._nodes.space))])
        return x + self._stack.apply_transpose(stacked)[self._nodes.entries] / self.space.weights

    def section(self, x: Array, dual: Array) -> Section:
        if self.flat is None and self.bounds is None:
            return QuadraticSection(self.space, x, lambda rows: self.solve(self._plain, rows))
        return _NewtonSection(self, x, dual)

    def smooth(self, u: Array) -> Array:
        return self.solve(self._plain, u[None])[0]

    def gradient(self, x: Array) -> Array:
        """∇x, one quadrature point a row."""
        return self._stack.apply(self._nodes.embed(x))[: self._count].reshape(-1, self._width)

    def expand(
        self, centre: Array, flux: Array | None, side: Array, trust: float = 0.0
    ) -> _Expansion:
        """The expansion that holds the nodes where ``side`` is not zero, and the known ones."""
        if flux is None:
            g = self.gradient(centre)
            flux = g / self._length(g)
        held = np.zeros(centre.size) if self.bounds is None else np.sign(side)
        if self.bounds is not None:
            held[self.bounds[0] == self.bounds[1]] = 1
        return _Expansion(centre, flux, held.astype(np.int8), trust)

    def next_expansion(self, old: _Expansion, z: Array, trust: float) -> _Expansion:
        """Newton's update, given the minimiser z of the old model."""
        g, step = self.gradient(old.centre), self.gradient(z - old.centre)
        length = self._length(g)
        flux = (
            g + step - old.trust * old.flux * (g * step).sum(axis=1, keepdims=True) / length
        ) / length
        flux /= np.maximum(np.linalg.norm(flux, axis=1, keepdims=True), 1.0)
        return self.expand(z, flux, z - self.clip(z), trust)

    def clip(self, z: Array) -> Array:
        """The nearest point between the bounds."""
        return z if self.bounds is None else np.clip(z, *self.bounds)

    def model_gradient(self, at: _Expansion) -> Array:
        """The gradient of the quadratic model at its centre."""
        gradient = self.subgradient(at.centre)
        if self.bounds is not None:
            anchor = np.select([at.held < 0, at.held > 0], self.bounds, at.centre)
            gradient += self._spring * (at.centre - anchor)
        return gradient

    def solve(self, at: _Expansion, rows: Array) -> Array:
        """Apply the inverse of the model's Hessian to each row."""
        if self._factored is not at:
            self._factor(at)
        loads = np.zeros((len(rows), owned_size(self._nodes.space)))
        loads[:, self._nodes.entries] = rows * self.space.weights
        rtol = _PLAIN_RTOL if self.flat is None and self.bounds is None else _STIFF_RTOL
        return self._solver.solve_each(loads, rtol)[:, self._nodes.entries]

    def _factor(self, at: _Expansion) -> None:
        g = self.gradient(at.centre)
        length, blocks = self._length(g)[..., None], np.eye(self._width)
        if self.flat is not None:
            twist = at.trust * at.flux[:, :, None] * g[:, None, :]
            blocks = blocks - (twist + twist.mT) / (2 * length)
        blocks = blocks * (self._weights[:, None, None] / length)
        diagonal = self._nodes.embed(self.space.weights * (1 + self._spring * (at.held != 0)), 1.0)
        self._middle.petsc.setValuesCSR(*self._pattern, np.concatenate([blocks.ravel(), diagonal]))
        self._middle.petsc.assemble()
        self._middle.petsc.ptap(self._stack.petsc, result=self._hessian)
        self._solver.update()
        self._factored = at

    def _length(self, g: Array) -> Array:
        if self.flat is None:
            return np.ones((len(g), 1))
        return np.sqrt(np.einsum("pd,pd->p", g, g) + self.flat**2)[:, None]


class _NewtonSection(Section):
    def __init__(self, penalty: SmoothnessPenalty, x: Array, dual: Array) -> None:
        self._penalty, self._space, self._x, self._dual = penalty, penalty.space, x, dual
        side, self._quiet, self._strained = np.zeros_like(x), False, 0
        if penalty.bounds is not None:
            # A node at a bound is held only if the dual variable pushes it against that bound.
            push = dual - penalty.subgradient(x)
            side = push * np.where(push < 0, x <= penalty.bounds[0], x >= penalty.bounds[1])
        self._move_to(penalty.expand(x, None, side))
        # The springs give a little before any move. It shows if other unknowns do the moving.
        # More than a little is the strain of an earlier step, and no excuse.
        sag = 2 * self._space.norm(self._origin - penalty.clip(self._origin))
        self._sag = min(sag, _STRAIN * self._space.norm(x))

    def _move_to(self, at: _Expansion) -> None:
        penalty, self._at = self._penalty, at
        newton = penalty.solve(at, (self._dual - penalty.model_gradient(at))[None])[0]
        self._origin = at.centre + newton
        self._model = QuadraticSection(self._space, self._origin, lambda r: penalty.solve(at, r))

    def use(self, rows: Array, unchanged: int = 0) -> None:
        self.rows = rows
        self._model.use(rows, unchanged)
        self._offsets = self._space.pairs(rows, self._origin - self._x)

    def point(self, t: Array) -> Array:
        return self._penalty.clip(self._model.point(t))

    def moves(self, t: Array) -> Array:
        return self._offsets + self._model.moves(t)

    def curvature(self, t: Array) -> Array:
        return self._model.curvature(t)

    def improve(self, t: Array) -> bool:
        z, norm = self._model.point(t), self._space.norm
        excess = z - self._penalty.clip(z)
        change, move = norm(z - self._at.centre), norm(z - self._x)
        # The springs give way only if nothing else can meet the stripes. One round proves little,
        # since the wrong nodes may be held.
        is_strained = norm(excess * self._at.held) > _STRAIN * move + self._sag
        self._strained = (self._strained + 1) * is_strained
        if self._strained >= 3:
            raise EmptyIntersectionError("no point between the bounds fits the data that closely")
        was_quiet, self._quiet = self._quiet, change + 100 * norm(excess) <= _TOLERANCE * move
        # A node that is about to be released has not moved yet, so that takes one more round.
        if self._quiet and (was_quiet or not norm(1.0 * ((self._at.held != 0) & (excess == 0)))):
            return False
        trust = max(1 - 3 * change / move, 0.0) if move else 0.0
        self._move_to(self._penalty.next_expansion(self._at, z, trust))
        self.use(self.rows)
        return True
