"""Nuisance parameters, such as the offsets and gains of sensors, and their elimination.

The readings are F(x) + Gβ + noise. G may depend linearly on F(x), and each β is free or has a
Gaussian prior about zero. For any x the best β follows by linear regression, so no method ever sees
it (variable projection, Golub and Pereyra 1973). Arrays here are whole, and the same on every rank.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array

type Indices = NDArray[np.int64]

# Unit columns are dependent if a unit combination of them is shorter than this.
_DEPENDENT = 1e-5
# The prior that such a column gets. It changes no residual, and leaves a huge variance.
_VAGUE = 1e-3
# Parameters that share readings are eliminated together, by dense algebra.
_MOST_COUPLED = 2000


@dataclass(frozen=True, eq=False)
class Effect:
    """Nuisance parameters of one kind and one size, with their entries of G.

    An offset has one constant entry for each of its readings. A gain has entries whose source is
    their own row. The imaginary part of a complex gain has the other part's row as the source.

    Attributes:
        name: For messages and results.
        names: That of each parameter.
        size: Their standard deviation: infinite if they are free, and NaN if it is to be estimated.
        rows: The reading of each entry.
        columns: Its parameter.
        coefficients: Its value.
        sources: If given, each entry is multiplied by the prediction of this reading.
        neutral: What is reported for β = 0.
    """

    name: str
    names: Sequence[str]
    size: float
    rows: Indices
    columns: Indices
    coefficients: Array
    sources: Indices | None = None
    neutral: float = 0.0

    def design(self, predicted: Array) -> sparse.csr_array:
        """Its columns of G."""
        values = self.coefficients * (1.0 if self.sources is None else predicted[self.sources])
        shape = predicted.size, len(self.names)
        return sparse.csr_array((values, (self.rows, self.columns)), shape=shape)

    def coupling(self, values: Array, count: int) -> sparse.csr_array:
        """The derivative of Gβ by the predictions."""
        if self.sources is None:
            return sparse.csr_array((count, count))
        entries = self.coefficients * values[self.columns]
        return sparse.csr_array((entries, (self.rows, self.sources)), shape=(count, count))


def base_readings(design: sparse.csr_array, is_free: NDArray[np.bool_]) -> Indices:
    """The reading that each free parameter uses up; -1 for all others, and for dependent ones."""
    base, free = np.full(is_free.size, -1), np.flatnonzero(is_free)
    columns = sparse.csc_array(design)[:, free]
    for blocks in _blocks(abs(columns).T @ abs(columns)):
        for members in blocks:
            own = columns[:, members]
            rows = np.unique(own.indices)
            dense = own[rows].toarray()
            if not dense.any():
                continue
            dense /= np.where(dense.any(axis=0), np.linalg.norm(dense, axis=0), 1.0)
            # A slight tilt decides ties, which rounding would decide differently on other ranks.
            dense *= np.outer(_tilt(rows.size), _tilt(members.size))
            triangle, order = linalg.qr(dense, mode="r", pivoting=True)
            kept = order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)]
            pivots = linalg.qr(dense[:, kept].T, mode="r", pivoting=True)[1]
            base[free[members[kept]]] = rows[pivots[: kept.size]]
    return base


class Elimination:
    """The linear map T from a residual to one with white noise and without nuisance parameters.

    A prior counts as one more reading of its parameter. Each parameter then uses up one reading,
    and T gives Theil's (1965) uncorrelated residuals for the rest. So ``‖Tr‖²`` is the least value
    of ``‖r + Hβ‖² + ‖pβ‖²``, and every count of degrees of freedom stays right.

    Args:
        design: H, the whitened G.
        priors: p, the noise level over each parameter's size.
        base: From ``base_readings``. The entries of ``Tr`` at these readings have no meaning.
    """

    def __init__(self, design: sparse.csr_array, priors: Array, base: Indices) -> None:
        norms = np.sqrt(design.power(2).sum(axis=0) + priors**2)
        self._units = 1 / np.where(norms > 0, norms, 1.0)
        self._design = H = design @ sparse.diags_array(self._units)
        (used,) = np.nonzero(base >= 0)
        select = sparse.csr_array((np.ones(used.size), (used, base[used])), shape=H.shape[::-1])
        priors = np.where(base >= 0, 0.0, np.where(priors > 0, priors * self._units, _VAGUE))
        normal = sparse.csr_array(H.T @ H + sparse.diags_array(priors**2))
        used_up = sparse.csr_array(select @ H + sparse.diags_array(priors))

        places, entries = [], []
        for members in _blocks(abs(normal) + abs(used_up)):
            rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            places.append([rows.ravel(), columns.ravel()])
            dense = (each[*places[-1]].reshape(rows.shape) for each in (normal, used_up))
            entries.append([each.ravel() for each in _factors(*dense)])
        self._inverse, of_all, of_base = (
            sparse.csr_array((each, tuple(np.hstack(places))), shape=normal.shape)
            for each in np.hstack(entries)
        )
        self._of_all, self._of_base = of_all, of_base @ select

    def apply(self, residual: Any) -> Any:
        """T times a vector or a sparse matrix."""
        H = self._design
        return residual - H @ (self._of_all @ (H.T @ residual) + self._of_base @ residual)

    def transpose(self, w: Array) -> Array:
        """Tᵀ times a vector."""
        shares = self._design.T @ w
        return w - self._design @ (self._of_all.T @ shares) - self._of_base.T @ shares

    def fit(self, residual: Array) -> Array:
        """The best β."""
        return -self._units * (self._inverse @ (self._design.T @ residual))

    def fit_transpose(self, w: Array) -> Array:
        """The transpose of ``fit``."""
        return -self._design @ (self._inverse @ (self._units * w))

    def variances(self) -> Array:
        """Those of β for unit noise, if x were known."""
        return self._units**2 * self._inverse.diagonal()

    def leverages(self) -> Array:
        """The share of each reading that the parameters use up."""
        return (self._design @ self._inverse).multiply(self._design).sum(axis=1)


def _factors(normal: Array, used_up: Array) -> tuple[Array, Array, Array]:
    """For stacks of blocks: the normal matrix's inverse, and the two small matrices within T."""
    values, vectors = np.linalg.eigh(normal)
    is_seen = values > 1e-3 * _DEPENDENT**2
    roots = is_seen / np.sqrt(np.where(is_seen, values, 1.0))
    root = (vectors * roots[:, None, :]) @ vectors.swapaxes(1, 2)
    left, cosines, right = np.linalg.svd(used_up @ root)
    shared = root @ right.swapaxes(1, 2) / (1 + cosines[:, None, :])
    return root @ root, shared @ right @ root, shared @ left.swapaxes(1, 2)


def _blocks(pattern: sparse.csr_array) -> Iterator[Indices]:
    """The diagonal blocks of a matrix. Those of equal size come together, one a row."""
    labels = connected_components(pattern, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    if sizes.max(initial=0) > _MOST_COUPLED:
        raise InputError(
            f"{sizes.max():,} offsets, gains and rigid motions depend on each other, and at most "
            f"{_MOST_COUPLED:,} can. Leave out the rigid motion, or those of the single sensors"
        )
    return (order[sizes == size].reshape(-1, size) for size in np.unique(sizes))


def _tilt(count: int) -> Array:
    return 1 + 1e-3 * np.random.default_rng(0).random(count)
