"""Finding the constants and rigid motions that an operator does not see, piece by piece."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import linalg

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._fields import StateFields, StatePart
from femsesop.fem.algebra._pieces import Pieces
from femsesop.fem.algebra._scales import Scales

# What assembly leaves of a sum that should vanish, relative to its terms, per entry of a cell.
_ROUNDING = 4 * np.finfo(float).eps
# A Gram matrix squares the rounding errors, so it only selects the pieces for a closer look.
_SUSPECT = 1e-12
# Smaller shares of a candidate in a mode are rounding errors.
_TRACE = 1e-9


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A constant in one field, or a turn of one part, on all pieces at once."""

    part: StatePart
    field: int
    values: Array
    turn_axis: int | None = None
    offset: Array | None = None  # each piece's distance from the origin, over its size


@dataclass(frozen=True, eq=False)
class Mode:
    """A combination of the candidates, on one piece."""

    piece: int
    shares: Array

    def resembles(self, other: "Mode") -> bool:
        """Whether they are the same, to rounding."""
        return self.piece == other.piece and np.allclose(self.shares, other.shares, 1e-12, 0)


class ModeFinder:
    """Tries constants and rigid motions on a matrix. Every method is collective."""

    def __init__(self, fields: StateFields, pieces: Pieces) -> None:
        self._fields, self._comm, self.pieces = fields, fields.comm, pieces
        nodal = [part for part in fields.parts if part.is_nodal]
        self._candidates = [each for part in nodal if part.may_turn for each in self._turns(part)]
        self._candidates += [
            _Candidate(part, field, fields.labels == field)
            for part in nodal
            for field in part.fields
        ]
        self._rounding = _ROUNDING * fields.space.element.space_dimension
        self._totals = pieces.sums(np.ones(fields.held.size))

    def find(self, apply: Callable[[Array], Array], scales: Scales) -> list[Mode]:
        """A basis of the combinations that ``apply`` takes to rounding errors in every row."""
        if not self._candidates:
            return []
        columns = scales.equilibration[1]
        units = np.array([columns[each.field] for each in self._candidates])
        rows = scales.rows(columns)
        rows[rows == 0] = 1.0
        images = np.array([apply(each.values) / rows for each in self._candidates]) * units[:, None]
        gram = np.zeros((self.pieces.count, units.size, units.size))
        for i, j in zip(*np.tril_indices(units.size), strict=True):
            gram[:, i, j] = self.pieces.sums(images[i] * images[j])
        spectra = np.linalg.eigvalsh(gram)
        suspects = spectra[:, 0] <= _SUSPECT * (spectra[:, -1] + _SUSPECT * self._totals)
        return [
            Mode(piece, shares * units / np.abs(shares * units).max())
            for piece in np.flatnonzero(suspects).tolist()
            for shares in self._unseen(images[:, self.pieces.labels == piece], piece)
        ]

    def values(self, mode: Mode) -> Array:
        """A mode's owned entries."""
        pairs = zip(mode.shares, self._candidates, strict=True)
        total = sum(share * each.values for share, each in pairs)
        return total * ((self.pieces.labels == mode.piece) & ~self._fields.held)

    def describe(self, modes: Sequence[Mode]) -> str:
        """What the modes of the first piece among these are, and where that lies."""
        piece, motions = modes[0].piece, dict[str, list[str]]()
        for mode in (each for each in modes if each.piece == piece):
            used = [self._candidates[k] for k in np.flatnonzero(mode.shares)]
            subject = " together with ".join(dict.fromkeys(each.part.name for each in used))
            motions.setdefault(subject, []).append(_motion(used))
        text = ", and ".join(f"{who} only up to {_listed(what)}" for who, what in motions.items())
        if self.pieces.count > 1:
            where = self._fields.box(self.pieces.labels == piece)
            text += f" on the piece {where}, one of {self.pieces.count} that nothing joins"
        if more := len({each.piece for each in modes}) - 1:
            text += f" (and likewise on {more} more)"
        return f"the equation fixes {text}"

    def _unseen(self, images: Array, piece: int) -> list[Array]:
        """The combinations of one piece's images that vanish, each as plain as it can be."""
        count = len(images)
        triangle = np.linalg.qr(np.vstack([images.T, np.zeros((count, count))]), mode="r")
        directions = np.linalg.svd(np.vstack(self._comm.allgather(triangle)))[2]
        worst = np.abs(directions @ images).max(axis=1, initial=0.0)
        self._comm.Allreduce(MPI.IN_PLACE, worst, MPI.MAX)
        offsets = [0.0 if each.offset is None else each.offset[piece] for each in self._candidates]
        basis = directions[worst <= self._rounding * (1 + np.abs(directions) @ offsets)]
        if not len(basis):
            return []
        # Favouring the earlier candidates keeps the turns out of the shifts.
        leading = linalg.qr(basis * 0.5 ** np.linspace(0, 10, count), pivoting=True)[2]
        plain = np.linalg.solve(basis[:, np.sort(leading[: len(basis)])], basis)
        return list(np.where(np.abs(plain) > _TRACE, plain, 0.0))

    def _turns(self, part: StatePart) -> list[_Candidate]:
        """Turns about each piece's centre, which move its nodes by about 1."""
        (entries, x), dim = part.nodes, len(part.fields)
        pieces = self.pieces.labels[entries[:, 0]]

        def total(values: Array) -> Array:
            return self._comm.allreduce(1.0 * np.bincount(pieces, values, self.pieces.count))

        counts = np.maximum(total(np.ones(len(x))), 1)
        centres = np.column_stack([total(column) / counts for column in x.T])
        arms = x - centres[pieces]
        radii = np.sqrt(total((arms**2).sum(axis=1)) / counts)
        radii[radii == 0] = 1.0
        offset, turns = np.linalg.norm(centres, axis=1) / radii, []
        for axis in range(0 if dim == 3 else 2, 3):
            values = np.zeros(self._fields.held.size)
            values[entries] = np.cross(np.eye(3)[axis], arms)[:, :dim] / radii[pieces, None]
            turns.append(_Candidate(part, part.fields[0], values, axis, offset))
        return turns


def rigid_motions(fields: StateFields) -> Array | None:
    """The owned entries of each shift and turn, if the whole state is a displacement."""
    part, *others = fields.parts
    if others or not part.may_turn:
        return None
    x, dim = part.nodes[1], fields.count
    turns: Sequence[Array] = [np.cross(axis, x) for axis in np.eye(3)[0 if dim == 3 else 2 :]]
    shifts = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dim]]
    return np.array([mode[:, :dim].ravel() for mode in (*shifts, *turns)])


def _motion(used: Sequence[_Candidate]) -> str:
    first = used[0]
    if axes := ["xyz"[each.turn_axis] for each in used if each.turn_axis is not None]:
        is_named = len(axes) == 1 and len(first.part.fields) == 3
        return f"a rotation about {axes[0]}" if is_named else "a rotation"
    if len(used) > 1 or len(first.part.fields) == 1:
        return "a constant"
    component = first.part.fields.index(first.field)
    if first.part.may_turn:
        return f"a shift along {'xyz'[component]}"
    return f"a constant in component {component}"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
