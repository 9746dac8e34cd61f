"""Problems on plain arrays for the tests of error bars, and dense algebra to compare them with."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from femsesop import core
from femsesop.core._infer import infer
from femsesop.core.methods._stopping import Stopping
from femsesop.core.statistics._assumptions import Assumptions, ScalarParameter


class Function:
    """An operator from a function of an array and its Jacobian, by default by differences."""

    def __init__(self, function, jacobian=None):
        self.function, self.jacobian = function, jacobian or self.differences
        self.tangents = self.adjoints = 0

    def differences(self, x):
        steps = np.diag(1e-6 * np.where(x == 0, 1.0, np.abs(x)))
        columns = [(self.function(x + h) - self.function(x - h)) / (2 * h.sum()) for h in steps]
        return np.transpose(columns)

    def linearize(self, x):
        with np.errstate(all="ignore"):
            value, matrix = self.function(x), self.jacobian(x)

        def tangent(h):
            self.tangents += 1
            return matrix @ h

        def adjoint(w):
            self.adjoints += 1
            return w @ matrix / w.size

        return core.Linearization(value, tangent, adjoint)


def run(operator, data, initial, assumptions, noise="auto", norm=2, most=50, **more):
    X, Y = core.LpSpace(np.ones(len(initial))), core.LpSpace(np.ones(data.size) / data.size, norm)
    problem = core.Problem(operator, X, Y, data, np.array(initial, dtype=float), noise)
    return infer(problem, assumptions, Stopping("discrepancy", 1.1, None, most), **more)


def fit(function, data, start, log=False, bounds=None, survey=None, **more):
    """Numbers named a, b, c, ..."""
    encode = np.log if log else np.asarray
    kind = {"logarithmic": True, "decode": np.exp, "slope": np.exp} if log else {}
    numbers = []
    for k in range(len(start)):
        lower, upper = encode(bounds[k]) if bounds else (-np.inf, np.inf)
        numbers.append(ScalarParameter("abcdef"[k], k, lower=lower, upper=upper, **kind))
    operator = Function((lambda x: function(np.exp(x))) if log else function)
    outcome = run(operator, data, encode(start), Assumptions(numbers, survey=survey), **more)
    assert not operator.adjoints
    return outcome


def matern(positions, length, scale=1.0, dimension=None):
    """The covariance matrix, from its Bessel function."""
    nu = 2 - (dimension or positions.shape[1]) / 2
    z = np.sqrt(8 * nu) * cdist(positions / length, positions / length) + 1e-12
    return scale**2 * 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)


def dense_posterior(matrix, covariance, data, noise):
    """The mean and the covariance for a prior with zero mean."""
    shared = covariance @ matrix.T
    gain = np.linalg.solve(matrix @ shared + np.diag(noise**2 + 0 * data), shared.T).T
    return gain @ data, covariance - gain @ shared.T
