"""A Matérn field during one run: its lattice, and the way from there to the entries of x."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import MaternField
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._covariance import Covariance, Kernel
from femsesop.core.statistics.matern._lattice import Lattice

# The work grows with the lattice's points times the functionals of the data, so that product is
# bounded. The lattice keeps a least size for each dimension, and has no use for far more points
# than there are nodes.
_ENTRIES, _MOST_POINTS, _POINTS_A_NODE = 1.5e6, 40_000, 64
_LEAST_POINTS = {1: 400, 2: 65**2, 3: 25**3}
# The most known entries that the prior is conditioned on. The nearest to the free ones screen
# the others.
_MOST_PINS = 400
# The share of the variance that is left at a known entry, which keeps neighbours independent.
_PIN_SLACK = 1e-6


class Prior:
    """The prior of one field. Constructor and methods are collective.

    Args:
        whitened: The problem.
        field: What the user stated.
        functionals: About how many functionals of the data it will meet at once.

    Attributes:
        covariance: On the lattice.
        length: The stated length in the lattice's units, or None.
        free: True at this rank's entries that are not known.
        pins: Functionals on the lattice, one a row, whose values are known.
        pinned: Those values, less the mean.
        pin_slack: For each level, the variance by which each pin may miss.
    """

    def __init__(self, whitened: WhitenedData, field: MaternField, functionals: int) -> None:
        self.field, self._whitened = field, whitened
        self._positions, self.length = field.positions, None
        if isinstance(field.length, tuple):
            self._positions, self.length = field.positions / np.array(field.length), 1.0
        elif field.length:
            self.length = field.length
        everywhere = whitened.gather(self._positions)
        if not np.ptp(everywhere, axis=0).any():
            raise InputError(f'"matern" needs a field, but {field.name} has a single node')
        least = _LEAST_POINTS[min(int(np.count_nonzero(np.ptp(everywhere, axis=0))), 3)]
        budget = min(max(_ENTRIES / functionals, least), _MOST_POINTS)
        lattice = Lattice(everywhere, min(budget, _POINTS_A_NODE * len(everywhere)))
        distinct = np.unique(everywhere, axis=0)
        gap = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
        gap = gap if self.length else max(gap, field.shortest / 2)
        self._with_aspect = partial(
            Covariance, lattice, field.dimension, field.components, self.length, gap=gap
        )
        self.covariance = self._with_aspect(1.0)
        self.free = np.ones(field.mean.size, dtype=bool) if field.known is None else ~field.known
        to_nodes = self.covariance.interpolation(self._positions)
        self._to_entries = (sparse.diags_array(1.0 * self.free) @ to_nodes).tocsr()
        self._everywhere = everywhere
        self.pins, self.pinned, self.pin_slack = self._pins(self.covariance)

    @property
    def is_layered(self) -> bool:
        """Whether the data are to choose the aspect. That takes another axis beside the last."""
        varies = np.ptp(self._everywhere, axis=0) > 1e-6 * self.covariance.lattice.extent
        return self.field.layered and bool(varies[-1] and varies[:-1].any())

    def with_aspect(self, aspect: float) -> Self:
        """The same with this ratio of the length along the last axis to that along the others."""
        if aspect == self.covariance.aspect:
            return self
        other = copy(self)
        other.covariance = self._with_aspect(aspect)
        other.pin_slack = self._pins(other.covariance)[2]
        return other

    def to_lattice(self, gradients: Array) -> Array:
        """Plain gradients by x, one a row, as gradients by the values on the lattice."""
        return self._whitened.X.global_sum(gradients[:, self.field.entries] @ self._to_entries)

    def to_entries(self, vectors: Array) -> Array:
        """The values of a lattice vector, or of each row, at this rank's free entries."""
        return (self._to_entries @ vectors.T).T

    def unresolved(self, kernel: Kernel) -> Array:
        """The variance at each free entry that lies between the lattice's points."""
        lost = self.covariance.lost(self._positions)
        return self.free * (self.covariance.variances(kernel) @ lost)

    def _pins(self, covariance: Covariance) -> tuple[Array, Array, Array]:
        whitened, field, everywhere = self._whitened, self.field, self._everywhere
        known = whitened.gather(~self.free)
        if known.all():
            raise InputError(f"every value of {field.name} is known, so it is no unknown")
        if not known.any():
            return np.empty((0, covariance.size)), np.empty(0), np.empty((covariance.levels, 0))
        entries, positions = np.flatnonzero(known), everywhere.repeat(field.components, axis=0)
        distances = KDTree(positions[~known]).query(positions[known])[0]
        labels = whitened.gather(whitened.X.labels[field.entries])[known]
        rings = np.round(distances / covariance.lattice.extent, 6)
        chosen = entries[np.lexsort((labels, rings))[:_MOST_PINS]]
        # Rows are made for whole nodes, of which each pin is one component.
        rows = field.components * np.arange(chosen.size) + chosen % field.components
        offsets = whitened.gather(whitened.problem.initial[field.entries] - field.mean)
        return (
            covariance.interpolation(positions[chosen])[rows].toarray(),
            offsets[chosen],
            covariance.lost(positions[chosen])[:, rows] + _PIN_SLACK,
        )
