"""An exact absorbing boundary, compiled.

The state has two components, its real and imaginary parts. The rows of the residual are the real
part and the negative imaginary part of the complex one, so that the matrix is symmetric.
"""

from functools import lru_cache
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._exterior import Exterior
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import Matrix, owned, owned_size
from femsesop.fem.discrete._facets import facets_of
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._parallel import warn_on_root
from femsesop.fem.discrete._terms import JacobianBlock
from femsesop.fem.discrete._watch import Watch
from femsesop.fem.exterior._dtn import DirichletToNeumann
from femsesop.fem.exterior._green import Complex, Green
from femsesop.fem.exterior._medium import UNIFORM, BoundaryMeans, propagation_constant, spread
from femsesop.fem.exterior._surface import Surface

# A boundary that reflects more than this share of the amplitude gets a warning.
_FAINT = 0.01


class OpenBoundary:
    """The term ``-∫ a v ∂u/∂n`` of an outgoing field, as a ``Term``. Every method is collective.

    Attributes:
        state: The Function that holds the state.
        facets: The local facets that absorb.
        surface: Their shape.
        inputs: The Functions and Constants that the medium depends on, such as the frequency.
    """

    def __init__(self, state: dolfinx.fem.Function, exterior: Exterior) -> None:
        space, mesh = state.function_space, state.function_space.mesh
        self.state, self.comm, self._sign = state, mesh.comm, exterior.sign
        self.facets = facets_of(mesh, exterior.on)
        green = Green(mesh.geometry.dim, exterior.is_axisymmetric, exterior.mirrors)
        self.surface = Surface(space, self.facets, green)
        self.inputs = inputs_of(exterior.medium)
        self._means = BoundaryMeans(mesh, exterior.on, exterior.medium, exterior.is_axisymmetric)
        self._watch = Watch(self.inputs, self.comm)
        first, last = space.dofmap.index_map.local_range
        self._mine = slice(*np.searchsorted(self.surface.nodes, [first, last]))
        self._local = self.surface.nodes[self._mine] - first
        self._matrices: dict[tuple[complex, complex], Matrix] = {}
        self._continuations: dict[tuple[complex, bytes], Complex] = {}
        self._has_warned = False
        # A map is large, and all that is made from it is kept.
        self._map = lru_cache(maxsize=1)(self._new_map)

    def medium(self) -> tuple[complex, complex]:
        """The coefficient a and the propagation constant γ, for the inputs' current values."""
        if self._watch.has_changed():
            self._values = self._means.values()
            # Rounding must not tell one medium from itself, whatever the order of the sum.
            a, q = (complex(f"{each:.12e}") for each in self._values.mean(axis=0))
            is_valid = np.isfinite([a, q]).all() and a and q
            self._medium = a, propagation_constant(a, q, self._sign) if is_valid else 0j
            self._spread = spread(self._values)
        if not self._medium[1]:
            raise InputError("the medium on the absorbing boundary carries no wave")
        if self._spread > 2 * UNIFORM:
            raise InputError(
                f"in one experiment, the medium varies by {self._spread:.0%} along the absorbing "
                "boundary. It must be uniform there"
            )
        if self._medium[1].real < -1e-6 * abs(self._medium[1]):
            raise InputError(
                "the medium on the absorbing boundary amplifies waves. Check the sign of its loss: "
                f"with exp({'+' if self._sign > 0 else '-'}iwt), a lossy permittivity has a "
                f"{'negative' if self._sign > 0 else 'positive'} imaginary part"
            )
        return self._medium

    def matrix(self) -> Matrix:
        """The term's derivative by the state. It couples all nodes of the boundary."""
        if (medium := self.medium()) not in self._matrices:
            block = medium[0] * self._map(medium[1]).rows(self._mine)
            real = np.empty((len(block), 2, block.shape[1], 2))
            real[:, 0, :, 0], real[:, 1, :, 1] = block.real, -block.real
            real[:, 0, :, 1] = real[:, 1, :, 0] = -block.imag
            space, columns = self.state.function_space, _entries(self.surface.nodes)
            counts = np.zeros(owned_size(space) + 1, dtype=np.int64)
            counts[_entries(self._local) + 1] = columns.size
            rows = sparse.csr_array(
                (real.ravel(), np.tile(columns, 2 * len(block)), np.cumsum(counts)),
                shape=(owned_size(space), 2 * space.dofmap.index_map.size_global),
            )
            self._matrices[medium] = Matrix.from_rows(self.comm, rows, owned_size(space))
        return self._matrices[medium]

    def continuation(self, points: Array) -> Complex:
        """The matrix from ``trace`` of an outgoing field to its values at points beyond.

        A point always gets the very same row, so that experiments share its adjoint field.
        """
        gamma, known = self.medium()[1], self._continuations
        keys = [(gamma, each.tobytes()) for each in points]
        if new := {key: at for key, at in zip(keys, points, strict=True) if key not in known}:
            rows = self._map(gamma).continuation(np.array(list(new.values())))
            known.update(zip(new, rows, strict=True))
        return np.array([known[key] for key in keys]).reshape(-1, self.surface.nodes.size)

    def trace(self, entries: Array) -> Complex:
        """The values at all nodes of the boundary, from a state's owned entries."""
        return np.concatenate(self.comm.allgather(as_complex(entries)[self._local]))

    def trace_transposed(self, values: Complex) -> Array:
        """The transpose of that, for the sum of all ranks' values."""
        result = np.zeros(owned_size(self.state.function_space) // 2, dtype=complex)
        result[self._local] = self.comm.allreduce(values)[self._mine]
        return as_entries(result)

    def value(self) -> Array:
        return self.matrix().apply(owned(self.state))

    def jacobian(self, item: Input) -> JacobianBlock | None:
        return _Block(self) if item is self.state else None

    def _new_map(self, gamma: complex) -> DirichletToNeumann:
        made = DirichletToNeumann(self.surface, gamma)
        if not self._has_warned and (reflection := self.comm.bcast(made.reflection())) > _FAINT:
            self._has_warned = True
            warn_on_root(
                self.comm,
                f"The absorbing boundary reflects about {reflection:.0%} of a wave's amplitude, "
                "because its cells are large for the wavelength or for the width of the mesh. "
                "Refine the mesh there, or make it wider.",
            )
        return made


_compiled: WeakKeyDictionary[Model, OpenBoundary] = WeakKeyDictionary()


def open_boundary(model: Model) -> OpenBoundary | None:
    """The model's, if it has one. It is compiled once, however many problems the model serves."""
    if model.exterior and model not in _compiled:
        _compiled[model] = OpenBoundary(model.state, model.exterior)
    return _compiled.get(model)


class _Block:
    def __init__(self, boundary: OpenBoundary) -> None:
        self._boundary = boundary

    def assemble(self) -> None:
        self._matrix = self._boundary.matrix()

    def apply(self, x: Array) -> Array:
        return self._matrix.apply(x)

    apply_transpose = apply


def as_complex(entries: Array) -> Complex:
    """The numbers whose real and imaginary parts alternate in these entries."""
    return np.ascontiguousarray(entries).view(complex)


def as_entries(values: Complex) -> Array:
    """The inverse of ``as_complex``."""
    return np.ascontiguousarray(values, dtype=complex).view(float)


def _entries(nodes: np.ndarray) -> np.ndarray:
    return (2 * nodes[:, None] + np.arange(2)).ravel()
