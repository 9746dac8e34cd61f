"""Duality maps and Bregman distances, against their defining properties."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femsesop.core import InputError, LpSpace

exponents = st.floats(1.1, 10)
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@quick
@given(exponents, exponents, st.integers(0, 999), st.floats(-6, 6))
def test_the_duality_map_has_its_defining_properties_and_an_inverse(r, p, seed, magnitude):
    rng = np.random.default_rng(seed)
    space, x = LpSpace(rng.uniform(0.1, 2, 9), r, p), rng.normal(size=9) * 10**magnitude
    dual, norm = space.duality_map(x), space.norm(x)
    assert space.pair(dual, x) == pytest.approx(norm**p, rel=1e-9, abs=0)
    assert space.dual.norm(dual) == pytest.approx(norm ** (p - 1), rel=1e-9, abs=0)
    assert space.norm(space.inverse_duality_map(dual) - x) < 1e-9 * norm


@quick
@given(exponents, exponents, st.integers(0, 999))
def test_bregman_distances_obey_the_three_point_identity(r, p, seed):
    rng = np.random.default_rng(seed)
    space, (x, y, z) = LpSpace(rng.uniform(0.05, 0.2, 7), r, p), rng.normal(size=(3, 7))
    D, J = space.bregman_distance, space.duality_map
    assert D(x, x) == 0
    assert D(x, z) > 0
    assert D(x, z) == pytest.approx(D(x, y) + D(y, z) + space.pair(J(y) - J(x), z - y))


def test_in_hilbert_space_the_distance_is_half_the_squared_norm():
    space = LpSpace([1.0, 3.0])
    assert space.bregman_distance(np.array([1.0, 1]), np.array([3.0, 0])) == pytest.approx(3.5)


def test_zero_and_extreme_vectors():
    space = LpSpace(np.full(4, 0.25), 10, 1.1)
    assert not space.duality_map(np.zeros(4)).any()
    for size in (1e-200, 1e200):
        assert space.norm(np.full(4, size)) == pytest.approx(size, rel=1e-12, abs=0)


def test_random_vectors_follow_the_labels():
    labels = np.arange(4000)
    ordered, backwards = (LpSpace(np.ones(4000), labels=each) for each in (labels, labels[::-1]))
    values = ordered.random(3)
    assert np.array_equal(values[::-1], backwards.random(3))
    assert np.var(values) == pytest.approx(1 / 3, abs=0.02)
    assert abs(np.corrcoef(values, ordered.random(4))[0, 1]) < 0.05


@pytest.mark.parametrize("arguments", [([1.0], 1), ([1.0], 2, 0.5), ([1.0], np.inf), ([0.0],)])
def test_bad_spaces_are_refused(arguments):
    with pytest.raises(InputError):
        LpSpace(*arguments)


def test_the_core_needs_no_dolfinx_petsc_or_mpi():
    code = "import sys, femsesop.core; print({'dolfinx', 'petsc4py', 'mpi4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
