"""Bregman projections, against their optimality conditions and another optimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from femsesop.core import (
    EmptyIntersectionError,
    HalfSpace,
    Hyperplane,
    LpSpace,
    Stripe,
    bregman_projection,
)
from femsesop.core.geometry._penalties import LpPenalty
from femsesop.core.geometry._stripes import project, project_in_two_steps

exponents = st.sampled_from([1.1, 1.5, 2, 3, 10])
quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)


def sets_around(space, inside, rng, count):
    """Sets of all three kinds that contain a given point."""
    sets = []
    for kind in rng.integers(3, size=count):
        normal, width = rng.normal(size=inside.size), rng.uniform(0, 0.05)
        level = space.pair(normal, inside)
        kinds = Hyperplane(normal, level), HalfSpace(normal, level + width)
        sets.append([*kinds, Stripe(normal, level + width / 2, width)][kind])
    return sets


def assert_optimal(space, x, sets, projection):
    """The conditions of Karush, Kuhn and Tucker."""
    moved = space.duality_map(x) - projection.steps @ np.array([each.normal for each in sets])
    gap = space.dual.norm(space.duality_map(projection.x) - moved)
    assert gap <= 1e-8 * max(space.dual.norm(moved), space.dual.norm(space.duality_map(x)))
    # An entry near zero is the (r - 1)th root of its dual's rounding error.
    slack = 1e-7 + 4 * space.weights.max() * 1e-16 ** (1 / (space.exponent - 1))
    for each, step in zip(sets, projection.steps, strict=True):
        (low, high), level = each.limits, space.pair(each.normal, projection.x)
        assert low - slack <= level <= high + slack
        if abs(step) > 1e-9 * np.abs(projection.steps).max():
            assert level == pytest.approx(high if step > 0 else low, abs=slack)


@quick
@given(exponents, exponents, st.integers(1, 6), st.integers(0, 9999), st.booleans())
def test_projections_are_optimal_and_come_nearer_to_the_whole_set(r, p, count, seed, from_zero):
    rng = np.random.default_rng(seed)
    space = LpSpace(rng.uniform(0.5, 1.5, 30) / 30, r, p)
    inside, x = rng.normal(size=30), rng.normal(size=30) * (not from_zero)
    sets = sets_around(space, inside, rng, count)
    projection = bregman_projection(space, x, *sets)
    assert_optimal(space, x, sets, projection)
    D = space.bregman_distance
    assert D(projection.x, inside) <= (D(x, inside) - D(x, projection.x)) * (1 + 1e-6)


def test_another_optimiser_finds_the_same_point():
    rng = np.random.default_rng(1)
    space, (inside, x) = LpSpace(rng.uniform(0.1, 0.2, 8), 3, 2), rng.normal(size=(2, 8))
    sets = sets_around(space, inside, rng, 3)
    constraints = [LinearConstraint(each.normal * space.weights, *each.limits) for each in sets]
    other = minimize(
        lambda z: space.bregman_distance(x, z), inside, constraints=constraints, tol=1e-13
    )
    assert bregman_projection(space, x, *sets).x == pytest.approx(other.x, abs=1e-5)


@pytest.mark.parametrize("r", [1.1, 2, 10])
def test_dependent_zero_and_inconsistent_sets(r):
    rng = np.random.default_rng(2)
    space, (u, v, x) = LpSpace(np.full(12, 1 / 12), r), rng.normal(size=(3, 12))
    sets = [Stripe(u, 1, 0.1), Stripe(2 * u, 2.1, 0.1), Hyperplane(v, 1), Stripe(u + v, 2, 0.05)]
    sets.append(Stripe(np.zeros(12), 0.0, 0.1))
    assert_optimal(space, x, sets, bregman_projection(space, x, *sets))
    for impossible in (Stripe(-u, 1, 0.1), Hyperplane(np.zeros(12), 1), HalfSpace(u + v, 1)):
        with pytest.raises(EmptyIntersectionError):
            bregman_projection(space, x, *sets, impossible)


@quick
@given(exponents, st.integers(0, 9999))
def test_the_papers_two_steps_equal_the_general_projection(r, seed):
    rng = np.random.default_rng(seed)
    space, (u, v, x) = LpSpace(np.full(10, 0.1), r), rng.normal(size=(3, 10))
    previous = Stripe(u, space.pair(u, x) + rng.uniform(-0.1, 0.1), 0.1)
    current = Stripe(v, space.pair(v, x) - rng.uniform(0.2, 1), 0.1)
    two = project_in_two_steps(LpPenalty(space), x, space.duality_map(x), previous, current)
    assert two.x == pytest.approx(bregman_projection(space, x, previous, current).x, abs=1e-6)


def test_sparsity_and_bounds_against_another_optimiser():
    rng = np.random.default_rng(3)
    space, rows = LpSpace(np.full(10, 0.1)), rng.normal(size=(3, 10))
    penalty = LpPenalty(space, sparsity=2.0, bounds=(0.0, 0.8))
    levels = space.pairs(rows, rng.uniform(0, 0.8, 10))
    z = project(penalty, np.zeros(10), np.zeros(10), list(map(Hyperplane, rows, levels))).x
    other = minimize(
        lambda z: space.integral(z**2 / 2 + 2 * z),
        np.full(10, 0.4),
        bounds=[(0, 0.8)] * 10,
        constraints=LinearConstraint(rows * space.weights, levels, levels),
        tol=1e-13,
    )
    assert z == pytest.approx(other.x, abs=1e-5)
    assert (z == 0).any()
