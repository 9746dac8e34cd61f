"""A derivative that passes through short vectors, as that of a coarser mesh does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from femsesop.core.geometry._spaces import Array

type Map = Callable[[Array], Array]


class LinearOperator(NamedTuple):
    """A linear map and its adjoint."""

    apply: Map
    adjoint: Map


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of a tall, sparse matrix B. Its maps are collective.

    Attributes:
        shape: The entries that this process owns of a long and of a short vector.
        combine: ``c -> B c``.
        multiply: ``x -> Bᵀ x``.
        gram: From weights d to the map ``c -> Bᵀ diag(d) B c``, which touches no long vector.
    """

    shape: tuple[int, int]
    combine: Map
    multiply: Map
    gram: Callable[[Array], Map]

    @classmethod
    def identity(cls, size: int) -> "Basis":
        """The unit vectors."""
        return cls((size, size), np.asarray, np.asarray, lambda d: lambda c: d * c)

    @classmethod
    def diagonal_of(cls, blocks: Sequence["Basis"]) -> "Basis":
        """The block-diagonal matrix."""
        if len(blocks) == 1:
            return blocks[0]
        long, short = zip(*(each.shape for each in blocks), strict=True)

        def gram(d: Array) -> Map:
            parts = zip(blocks, np.split(d, list(accumulate(long[:-1]))), strict=True)
            return _blockwise([each.gram(part) for each, part in parts], short)

        return cls(
            (sum(long), sum(short)),
            _blockwise([each.combine for each in blocks], short),
            _blockwise([each.multiply for each in blocks], long),
            gram,
        )

    def then(self, rows: LinearOperator, size: int) -> "Basis":
        """The columns after a map that only scales, drops or adds entries, and leaves ``size``."""

        def gram(d: Array) -> Map:
            return self.gram(rows.adjoint(d * rows.apply(np.ones(self.shape[0]))))

        return Basis(
            (size, self.shape[1]),
            lambda c: rows.apply(self.combine(c)),
            lambda x: self.multiply(rows.adjoint(x)),
            gram,
        )


@dataclass(frozen=True, eq=False)
class Factors:
    """``F'(x) h = readings.combine(middle.apply(p))``, with p the pairings of h and ``unknowns``.

    The adjoint of ``middle`` is its plain transpose.
    """

    unknowns: Basis
    middle: LinearOperator
    readings: Basis


def _blockwise(maps: Sequence[Map], sizes: Sequence[int]) -> Map:
    ends = list(accumulate(sizes[:-1]))
    return lambda x: np.concatenate([f(p) for f, p in zip(maps, np.split(x, ends), strict=True)])
