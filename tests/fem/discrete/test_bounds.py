"""Interval arithmetic encloses every sample, and is tight for a variable that appears once."""

import numpy as np
import pytest
from scipy import special

from femsesop.fem.discrete._bounds import Bounds

FUNCTIONS = [
    *(np.sin, np.cos, np.tan, np.cosh, np.abs, np.sqrt, np.log, np.arcsin, special.erf),
    *(lambda x, power=power: x**power for power in (2.0, 3.0, -1.0, -2.0, 0.5)),
    lambda x: 2.0**x,
    lambda x: -3 / (1 + x**2),
    lambda x: np.where(np.logical_not(abs(x) < 0.5), 1.0, -2.0),
    lambda x: np.minimum(x, 1.0),
]


@pytest.mark.parametrize("function", FUNCTIONS)
@np.errstate(all="ignore")
def test_bounds_enclose_the_samples(function):
    low, high = np.sort(np.random.default_rng(0).uniform(-4, 4, (2, 200)), axis=0)
    samples, bounds = function(np.linspace(low, high, 4001)), function(Bounds(low, high))
    assert not (samples < bounds.low - 1e-12).any()
    assert not (samples > bounds.high + 1e-12).any()
    is_finite = np.isfinite(bounds.high - bounds.low)
    ranges = np.fmax.reduce(samples) - np.fmin.reduce(samples)
    np.testing.assert_allclose((bounds.high - bounds.low)[is_finite], ranges[is_finite], atol=0.12)
