"""What an equation leaves free: when that is removed, and when it is refused."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._fields import StateFields
from femsesop.fem.algebra._modes import Mode, ModeFinder
from femsesop.fem.algebra._multipliers import Means, Multipliers
from femsesop.fem.algebra._pieces import Pieces
from femsesop.fem.algebra._scales import Scales
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import anywhere

# The backward error up to which a load is in balance: rounding, summed over a large mesh.
_BALANCED = 1e-12
# A smaller share of the load may be an error of its discretisation.
_NOTABLE = 0.05
_REMEDY = (
    "add a Dirichlet or Robin condition or a reaction term that is not zero, or in Python pass "
    "zero_mean=True"
)


class NullSpace:
    """The constants and rigid motions that a matrix leaves free. Every method is collective.

    Those that the user asked to remove get a Lagrange multiplier, whatever the load is. The
    others are removed with a note if the load is in balance, and refused if it is not.

    Args:
        matrix: The matrix, whose values change.
        fields: The state's.
        zero_mean: The part of the space that is to have zero mean, if any.
        mean_weight: The weight in the integrals of the means.
        tell: Takes what the user should know.
    """

    def __init__(
        self,
        matrix: Matrix,
        fields: StateFields,
        zero_mean: dolfinx.fem.FunctionSpace | None,
        mean_weight: Any,
        tell: Callable[[str], None],
    ) -> None:
        self._matrix, self._fields, self._tell = matrix, fields, tell
        self._is_wanted, self._mean_weight = zero_mean is not None, mean_weight
        self._wanted = np.zeros_like(fields.held) if zero_mean is None else fields.within(zero_mean)
        self._modes: list[Mode] = []
        self._asked = np.zeros(0, dtype=bool)
        self._null: Multipliers | None = None
        self._is_reported = False

    def find(self, scales: Scales) -> tuple[Array | None, Array | None]:
        """The null vectors of the new matrix and of its transpose, where they are such modes."""
        self._scales, self._null = scales, None
        right = left = self._finder.find(self._matrix.apply, scales)
        if not scales.is_symmetric:
            left = self._finder.find(self._matrix.apply_transpose, scales.transposed)
        modes = max(right, left, key=len)
        if not _same(modes, self._modes):
            self._adopt(modes)
        if not modes:
            return None, None
        return (
            self._values if _same(right, modes) else None,
            self._values if _same(left, modes) else None,
        )

    def remove(self, right: Array, left: Array) -> None:
        """Take the null vectors of both sides, for ``balance`` and ``center``."""
        self._null = Multipliers(self._fields, self._weights, right, left)

    def balance(self, b: Array, transpose: bool = False) -> Array:
        """A load without the part that no state can balance."""
        return b - self._null.excess(b, slice(None), transpose) if self._null else b

    def center(self, x: Array, transpose: bool = False) -> Array:
        """A solution without its free modes."""
        return self._null.center(x, transpose) if self._null else x

    def check_balance(self, load: Array, x: Array) -> None:
        """Raise ``EvaluationError`` if x owes its existence to a multiplier nobody asked for."""
        if self._null is None or self._asked.all():
            return
        null, sizes = self._null, self._scales.sizes(x)
        load = np.where(self._fields.held, 0.0, load)

        def is_driven(among: np.ndarray) -> bool:
            return any(self._scales.errors(null.excess(load, among), sizes) > _BALANCED)

        if is_driven(~self._asked):
            unasked = np.flatnonzero(~self._asked)
            driven = [k for k in unasked if is_driven(np.array([k]))] or unasked
            raise EvaluationError(
                f"{self._finder.describe([self._modes[k] for k in driven])}, and the load is not "
                f"in balance, so there is no solution; {_REMEDY}"
            )

    def check_exchange(self, load: Array) -> None:
        """Note a load that is in balance as a whole, but would have to pass between pieces."""
        if self._is_reported or self._fields.count > 1 or len(self._modes) < 2:
            return
        pieces = self._finder.pieces
        net = pieces.sums(load)
        passing = np.abs(net).sum() - abs(net.sum())
        if len(self._modes) == pieces.count and passing > _NOTABLE * pieces.sums(abs(load)).sum():
            self._tell(
                f"the mesh has {pieces.count} pieces that nothing joins, so what enters one cannot "
                "leave through another. Each got zero mean, and a uniform sink for its own inflow"
            )

    def report(self) -> None:
        """Say what was done to find a state, unless that is just what the user asked for."""
        if self._is_reported:
            return
        unasked = [mode for mode, asked in zip(self._modes, self._asked, strict=True) if not asked]
        if unasked:
            what = self._finder.describe(unasked)
            # The level of a lone temperature or potential is the user's to choose.
            if self._fields.count == 1 and len(unasked) == self._finder.pieces.count:
                raise EvaluationError(f"{what}; {_REMEDY}")
            self._tell(
                f"{what}. The load is in balance, so the solution without such a part was taken. "
                "Hold the state with a condition, or in Python confirm this with zero_mean=True"
            )
        if self._is_wanted and not self._asked.any():
            self._tell(
                "zero_mean has no effect: the equation and its conditions fix that mean already, "
                "so it was solved as it stands"
            )
        self._is_reported = True

    def _adopt(self, modes: list[Mode]) -> None:
        comm = self._fields.comm
        self._modes, self._is_reported = modes, False
        self._values = np.array([self._finder.values(mode) for mode in modes])
        self._asked = np.array([anywhere(comm, each[self._wanted]) for each in self._values], bool)
        pairs = zip(self._values, self._asked, strict=True)
        self._weights = np.array([self._means.weights(*pair) for pair in pairs])

    @cached_property
    def _finder(self) -> ModeFinder:
        return ModeFinder(self._fields, Pieces(self._matrix))

    @cached_property
    def _means(self) -> Means:
        return Means(self._fields, self._wanted, self._mean_weight)


def _same(some: Sequence[Mode], others: Sequence[Mode]) -> bool:
    return len(some) == len(others) and all(map(Mode.resembles, some, others))
