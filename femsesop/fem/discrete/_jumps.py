"""Whether an expression jumps where one of its conditions switches.

The derivative of a conditional lacks the share of the moving edge. That share is zero if the whole
expression is continuous there, as ``max(u - p, 0)`` and ``(x < p) * (p - x)`` are. This module
finds points on the edge, for random values of all that the expression holds, and compares the
values on its two sides.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import COMPARISONS
from femsesop.fem.discrete._dependence import tested_inputs
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._leaves import leaves_of, tabulate

# The values of a leaf for coordinates z from -1 to 1, which have its shape and an axis of samples.
# The second argument is a coordinate that all leaves share.
type Range = Callable[[Array, Array], Array]

_TESTS = {*COMPARISONS, classes.EQ, classes.NE}
_SAMPLES, _SEARCHES, _BISECTIONS = 400, 40, 46
# The distances in z from the edge: that of its two sides, and that at which sizes are taken.
_NEAR, _FAR = 1e-12, 1e-2
# A jump is this many times the change just beside it, and at least this share of the size.
_ABRUPT, _NOTABLE = 100.0, 1e-6


def find_jump(thing: Any, items: Collection[Input], ranges: Callable[[Any], Range]) -> Any:
    """A comparison of these items at which a form or expression jumps, or None.

    Args:
        thing: The form or expression.
        items: Functions and Constants.
        ranges: Gives the values that a leaf, such as x or a Constant, may take.
    """
    if inputs_of(thing).isdisjoint(items):
        return None
    for expression in _tested_parts(expand_derivatives(thing), items):
        sampling = _Sampling(expression, ranges)
        for comparison in sampling.comparisons:
            if not inputs_of(comparison).isdisjoint(items) and sampling.jumps_at(comparison):
                return comparison
    return None


def summands(expression: Any) -> Iterator[Any]:
    """The terms of a sum. Anything else is its own."""
    if isinstance(expression, classes.Sum):
        for operand in expression.ufl_operands:
            yield from summands(operand)
    else:
        yield expression


def _tested_parts(thing: Any, items: Collection[Input]) -> list[Any]:
    """For each region, the sum of the terms that test an item. Their jumps may cancel."""
    parts: dict[Any, list[Any]] = {}
    for each in thing.integrals() if isinstance(thing, ufl.Form) else [thing]:
        is_integral = isinstance(each, ufl.Integral)
        region = (each.integral_type(), each.subdomain_id()) if is_integral else None
        for term in summands(each.integrand() if is_integral else each):
            if not tested_inputs(term).isdisjoint(items):
                parts.setdefault(region, []).append(term)
    return [sum(terms[1:], terms[0]) for terms in parts.values()]


class _Sampling:
    """An expression as a function of z, which has a row for each entry of each of its leaves."""

    def __init__(self, expression: Any, ranges: Callable[[Any], Range]) -> None:
        self._whole, self._rng = expression, np.random.default_rng(0)
        self._ranges = {leaf: ranges(leaf) for leaf in leaves_of(expression)}
        self._sizes = [math.prod(leaf.ufl_shape) for leaf in self._ranges]
        self.comparisons = [n for n in unique_pre_traversal(expression) if type(n) in _TESTS]

    @np.errstate(all="ignore")
    def jumps_at(self, comparison: Any) -> bool:
        """Whether the expression is discontinuous where this comparison changes."""
        left, right = comparison.ufl_operands
        level = left - right
        if type(comparison) not in COMPARISONS:
            # An equality has an edge if it holds in a whole region, as max(p - x, 0) = 0 does.
            level = ufl.conditional(ufl.eq(left, right), -1, abs(level))
        below, above = (self._where_positive(level, sign) for sign in (-1, 1))
        if below is None or above is None:
            return False
        across = (above - below) / np.linalg.norm(above - below, axis=0)
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            is_above = self._values(level, middle)[0] > 0
            below, above = np.where(is_above, below, middle), np.where(is_above, middle, above)
        offsets = -_FAR, -3 * _NEAR, -_NEAR, _NEAR, 3 * _NEAR, _FAR
        line = [middle + each * across for each in offsets]
        # Where the compared values jump themselves, the edge is that of another condition.
        is_own = ~_jumps([self._values(left - right, z) for z in line])
        values = [self._values(self._whole, z) for z in line]
        if not self._matters(comparison, line[0], line[-1]):
            # Other conditions hide it in all samples, as those of a small spot do. Set them freely.
            forced = self._random_truths(line[2], line[3])
            values = [self._values(self._whole, z, forced) for z in line]
        return bool((_jumps(values) & is_own).any())

    def _values(self, formula: Any, z: Array, truths: Any = None) -> Array:
        """A row for each entry. ``truths`` overrules some comparisons."""
        *rows, shared = np.split(z, np.cumsum(self._sizes))
        leaves = {
            leaf: values(own.reshape(*leaf.ufl_shape, -1), shared[0])
            for (leaf, values), own in zip(self._ranges.items(), rows, strict=True)
        }
        return tabulate(formula, leaves | (truths or {}), z.shape[1])

    def _where_positive(self, level: Any, sign: int) -> Array | None:
        """Samples with this sign of the level. A random search closes in on a small region."""
        shape = sum(self._sizes) + 1, _SAMPLES
        z = self._rng.uniform(-1, 1, shape)
        for search in range(_SEARCHES):
            heights = np.nan_to_num(sign * self._values(level, z)[0], nan=-np.inf)
            if (found := np.flatnonzero(heights > 0)).size:
                return z[:, self._rng.choice(found, _SAMPLES)]
            best = z[:, [heights.argmax()]]
            z = (best + 0.7**search * self._rng.normal(size=shape)).clip(-1, 1)
        return None

    def _matters(self, comparison: Any, *places: Array) -> bool:
        """Whether the expression follows this comparison in any of these samples."""
        z = np.hstack(places)
        yes, no = (self._values(self._whole, z, {comparison: np.array(b)}) for b in (True, False))
        return bool((np.abs(yes - no) > 0).any())

    def _random_truths(self, before: Array, after: Array) -> dict[Any, NDArray[np.bool_]]:
        """One for each comparison that does not change across the edge."""
        truths = {}
        for comparison in self.comparisons:
            indicator = ufl.conditional(comparison, 1, 0)
            if (self._values(indicator, before) == self._values(indicator, after)).mean() > 0.5:
                truths[comparison] = self._rng.random(_SAMPLES) < 0.5
        return truths


def _jumps(line: list[Array]) -> NDArray[np.bool_]:
    """For each sample, whether the values along a line jump in its middle."""
    _, before, left, right, after, _ = line
    step, beside = np.abs(right - left), np.abs(left - before) + np.abs(after - right)
    size = np.fmax.reduce(np.abs(line))
    return ((step > _ABRUPT * beside) & (step > _NOTABLE * size)).any(axis=0)
