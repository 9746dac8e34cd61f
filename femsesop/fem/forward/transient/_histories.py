"""Constants that follow a logged series or a Function of time.

Within each step, a history is replaced by the straight line that fits it best. So the steps keep
its integral, however many rows of a table they pass over.
"""

import math
from collections.abc import Callable

import dolfinx
import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._time import Series
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._points import evaluation_matrix
from femsesop.fem.forward.transient._scheme import Stages

type History = Series | dolfinx.fem.Function

# Steps end at every change of a table that has no more than these.
_FEW_CHANGES = 32
# In a longer table they end at changes above this share of its range, which noise seldom reaches,
_LARGE_SHARE = 0.6
# and at those above a lesser share that are this many times the usual change.
_NOTABLE_SHARE, _UNUSUAL = 0.05, 10.0
# Smaller changes than this share of the values are rounding.
_ROUNDING = 1e-12


def switches_of(history: History) -> Array:
    """The times at which a step must end."""
    if not isinstance(history, Series):
        return _knots(history)
    times, values = np.asarray(history.times), np.asarray(history.values)
    changes, gaps = np.diff(values, prepend=values[0]), np.diff(times, prepend=-np.inf)
    if not history.held:
        # A kink counts by how far the Jacobian's change takes the values within one row.
        slopes = np.divide(changes, gaps, out=np.zeros_like(gaps), where=gaps > 0)
        reach = np.minimum(gaps, np.diff(times, append=np.inf)).clip(max=np.ptp(times))
        changes = np.where(gaps > 0, np.diff(slopes, append=0.0) * reach, changes)
    sizes = np.abs(changes)
    is_switch = sizes > _ROUNDING * np.abs(values).max()
    if is_switch.sum() > _FEW_CHANGES:
        unusual = max(_UNUSUAL * np.median(sizes), _NOTABLE_SHARE * np.ptp(values))
        is_switch = sizes > min(unusual, _LARGE_SHARE * np.ptp(values))
    return times[is_switch]


class Forcing:
    """A history at the stages of one run. Rank 0 owns its changes, as it does all parameters."""

    def __init__(self, history: History, stages: Stages) -> None:
        knots = _knots(history)
        times, self._weights = _fitted_lines(knots, stages)
        self._values: Callable[[], Array]
        if isinstance(history, Series):
            fixed = self._weights @ logged_at(history, times)
            self._values = lambda: fixed
            return
        space = history.function_space
        comm, mine = space.mesh.comm, slice(None if space.mesh.comm.rank == 0 else 0)
        points = np.pad(times.clip(knots[0], knots[-1])[mine, None], ((0, 0), (0, 2)))
        self._matrix = evaluation_matrix(space, points, lambda _: f"{history.name} has a gap")
        self._weights = self._weights[mine, mine]
        self._values = lambda: comm.bcast(self.apply(owned(history)))

    def values(self) -> Array:
        """Its value at each stage, on every rank."""
        return self._values()

    def apply(self, change: Array) -> Array:
        """Its change at each stage, for a change of the Function."""
        return self._weights @ self._matrix.apply(change)

    def apply_transpose(self, at_stages: Array) -> Array:
        """The transpose of ``apply``."""
        return self._matrix.apply_transpose(self._weights.T @ at_stages)


def _knots(history: History) -> Array:
    if isinstance(history, Series):
        return np.asarray(history.times)
    mesh = history.function_space.mesh
    return np.unique(np.concatenate(mesh.comm.allgather(mesh.geometry.x[:, 0])))


def logged_at(series: Series, times: Array) -> Array:
    """Its values at these times. At a jump, that is the value before it."""
    knots, values = np.asarray(series.times), np.asarray(series.values)
    after = np.searchsorted(knots, times)
    before, after = (after - 1).clip(0), after.clip(max=knots.size - 1)
    if series.held:
        return values[before]
    gaps = knots[after] - knots[before]
    share = np.divide(times - knots[before], gaps, out=np.zeros_like(gaps), where=gaps > 0)
    return values[before] + share * (values[after] - values[before])


def _fitted_lines(knots: Array, stages: Stages) -> tuple[Array, sparse.csr_array]:
    """Times to evaluate a history at, and the matrix from those values to the stages'."""
    steps = stages.steps
    edges = np.union1d(steps, knots.clip(steps[0], steps[-1]))
    # Two Gauss points on each piece between knots and steps.
    radii, centres = np.diff(edges) / 2, (edges[:-1] + edges[1:]) / 2
    times = (centres[:, None] + np.outer(radii, [-1, 1]) / math.sqrt(3)).ravel()
    step = (np.searchsorted(steps, edges[1:]) - 1).repeat(2)
    middle, half = (steps[step] + steps[step + 1]) / 2, (steps[step + 1] - steps[step]) / 2
    each = (stages.times.size - 1) // (steps.size - 1)
    rows = 1 + each * step + np.arange(each)[:, None]
    tilt = 3 * (times - middle) * (stages.times[rows] - middle) / half**2
    weights = radii.repeat(2) / (2 * half) * (1 + tilt)
    columns = np.broadcast_to(1 + np.arange(times.size), rows.shape)
    # The initial stage takes the value at the start.
    places = np.r_[0, rows.ravel()], np.r_[0, columns.ravel()]
    return np.r_[steps[0], times], sparse.csr_array((np.r_[1.0, weights.ravel()], places))
