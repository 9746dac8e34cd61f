"""Curves as models that cost no solve, and their posteriors by quadrature."""

import numpy as np

import femsesop as fs
from femsesop import core

X = np.linspace(0.1, 1, 10)


class Curve(fs.CustomModel):
    """Readings of ``shape(a, b, x)``. Derivatives are taken by a complex step."""

    def __init__(self, shape, start, a=None, b=None, x=X):
        keys = zip("ab", start, (a or {}, b or {}), strict=True)
        super().__init__([fs.Unknown(np.array([1.0 * v]), name=n, **more) for n, v, more in keys])
        self.shape, self.x, self.runs = shape, x, 0

    def linearize(self, values):
        (a,), (b,) = values
        self.runs += 1
        steps = self.shape(a + 1e-30j, b, self.x), self.shape(a, b + 1e-30j, self.x)
        J = np.imag(steps).T * 1e30
        return core.Linearization(
            self.shape(a, b, self.x), lambda h: J @ np.concatenate(h), lambda w: [*(w @ J)[:, None]]
        )


def vessel(a, b, x):
    return a * (1 - np.exp(-b * x))


def saturation(a, b, x):
    return a * x / (b + x)


def wave(a, b, x):
    return a * np.cos(b * x)


def readings(shape, truth, noise, seed=3):
    return shape(*truth, X) + np.random.default_rng(seed).normal(0, noise, X.size)


def summary(values, log_density):
    """The 2.5 % quantile, the mean and the 97.5 % quantile of values on a grid."""
    weights = np.exp(log_density - log_density.max()).ravel()
    values = np.broadcast_to(values, log_density.shape).ravel()
    order = np.argsort(values)
    lower, upper = np.interp(
        [0.025, 0.975], np.cumsum(weights[order]) / weights.sum(), values[order]
    )
    return np.array([lower, values @ weights / weights.sum(), upper])
