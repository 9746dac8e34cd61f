"""The linear model in the coordinates of a coarser mesh.

In Hilbert spaces, every direction of a fit lies in the span of the derivative's ``Factors``, and
every residual in that of its readings and R. So the same fit can be made on short vectors.
"""

from dataclasses import replace

import numpy as np

from femsesop.core._problem import Evaluator, Linearization, Point, Problem
from femsesop.core.geometry._factors import Factors
from femsesop.core.geometry._spaces import Array
from femsesop.core.geometry._span import Span
from femsesop.core.methods.adaptive._fit import Fit


class ReducedModel:
    """``R + F'(x)(z - x)`` as a small problem of its own.

    Attributes:
        run: That problem. Its unknown is the offset from the whole run's origin.
        point: x and R in its coordinates, with the derivative.
    """

    def __init__(self, whole: Evaluator, point: Point, factors: Factors) -> None:
        self._x, self._middle = point.x, factors.middle
        self._X = Span(whole.X, factors.unknowns, point.x - whole.origin)
        self._Y = Span(whole.Y, factors.readings, point.residual)
        self.run = Evaluator(Problem(self, self._X, self._Y, 0 * self._Y.last, 0 * self._X.last))
        derivative = Linearization(self._Y.last, self._tangent, self._adjoint)
        self.point = Point(self._X.last, derivative, self._Y.last, point.norm)

    def linearize(self, x: Array) -> Linearization:
        value = self.point.residual + self._tangent(x - self.point.x)
        return replace(self.point.linearization, value=value)

    def expand(self, fit: Fit) -> Fit:
        """The same fit in long vectors."""
        step = self._X.expand(fit.z - self.point.x)
        return replace(fit, z=self._x + step, residual=self._Y.expand(fit.residual))

    def _tangent(self, h: Array) -> Array:
        return np.append(self._middle.apply(self._X.weigh(h)[:-1]), 0.0)

    def _adjoint(self, w: Array) -> Array:
        return np.append(self._middle.adjoint(self._Y.weigh(w)[:-1]), 0.0)
