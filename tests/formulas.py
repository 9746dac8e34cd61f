"""Models in closed form, for tests of the statistics that need no mesh."""

import numpy as np
from inference import Function

import femsesop as fs
from femsesop.core import Linearization


class Formula(fs.CustomModel):
    """The outputs ``function(p)``. Its unknowns are the parameters ``p[0]``, ``p[1]``, ..."""

    def __init__(self, function, start, jacobian=None, name="p", **more):
        super().__init__(fs.Unknown(np.array(start, dtype=float), name=name, **more))
        self.function = function
        self.jacobian = jacobian or Function(function).differences

    def linearize(self, values):
        with np.errstate(all="ignore"):
            value, matrix = self.function(values[0]), self.jacobian(values[0])
        return Linearization(value, lambda h: matrix @ h[0], lambda w: [w @ matrix])


def in_parts(model, data, sizes, noises=None, **more):
    """The problem whose measurements are consecutive parts of the outputs."""
    ends = np.cumsum([0, *sizes])
    parts = zip(map(slice, ends, ends[1:]), noises or [None] * len(sizes), strict=True)
    return fs.Problem(model, [fs.Measurement(fs.Output(k), data[k], n) for k, n in parts], **more)


def noisy(values, sigma, seed=0):
    return values + sigma * np.random.default_rng(seed).standard_normal(len(values))
