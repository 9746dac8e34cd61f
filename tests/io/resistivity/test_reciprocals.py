"""Geometric factors, pairs of readings, and the error that reciprocal readings show."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from femsesop.core._errors import InputError
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE, geometric_factors
from femsesop.io.resistivity._matching import (
    align_cable,
    match_electrodes,
    reciprocal_pairs,
    repeated_pairs,
)
from femsesop.io.resistivity._read import read_survey
from femsesop.io.resistivity._reciprocal_error import fit_reciprocal_error


def survey(x, quadrupoles, values=1.0):
    rows = np.arange(len(quadrupoles))
    electrodes = np.outer(x, [1.0, 0, 0])
    return ResistivityData(
        Path("a"),
        "",
        electrodes,
        np.array(quadrupoles),
        rows,
        rows,
        "resistance",
        values + 0 * rows,
    )


def test_factors_of_buried_electrodes():
    electrodes = np.array([[0, 0, 8.0], [3, 0, 8]])
    poles = np.array([[0, REMOTE, 1, REMOTE]])
    assert_allclose(geometric_factors(electrodes, poles, 10), 4 * np.pi / (1 / 3 + 1 / 5))
    assert_allclose(geometric_factors(electrodes, poles, 8), 6 * np.pi)
    assert_allclose(geometric_factors(electrodes, poles, 1e9), 12 * np.pi)
    with pytest.raises(InputError, match="above the ground"):
        geometric_factors(electrodes, poles, 0)


def test_a_null_array_has_an_infinite_factor():
    data = survey([0.1, 0.2, 0.3], [[1, REMOTE, 0, 2]])
    assert geometric_factors(data.electrodes, data.quadrupoles) == np.inf


@pytest.mark.parametrize("find", [reciprocal_pairs, repeated_pairs])
@pytest.mark.parametrize("two", [False, True])
def test_paired_readings_are_equal_on_any_ground(find, two):
    rng = np.random.default_rng(1)
    green = rng.normal(size=(7, 7))
    green = np.pad(green + green.T, (0, 1))

    def measure(order):
        quadrupoles = np.array([rng.permutation(8)[:4] - 1 for _ in range(300)])
        a, b, m, n = np.r_[order, REMOTE][quadrupoles].T
        return survey(order, quadrupoles, green[a, m] - green[a, n] - green[b, m] + green[b, n])

    data = measure(np.arange(7))
    other = measure(rng.permutation(7)) if two else data
    i, j, signs = find(data, other if two else None)
    assert len(set(i)) == len(set(j)) == len(i) > 30
    assert two or not set(i) & set(j)
    assert_allclose(data.values[i], signs * other.values[j])


def test_files_with_other_electrodes_share_one_list():
    first = survey([0, 1, 2, 3], [[0, 3, 1, 2]])
    second = survey([4, 3.01, 2, 1.5], [[0, REMOTE, 1, 3]])
    first, second = match_electrodes([first, second])
    assert_array_equal(first.electrodes[:, 0], [0, 1, 2, 3, 4, 1.5])
    assert second.quadrupoles.tolist() == [[4, REMOTE, 3, 5]]
    with pytest.raises(InputError, match="has no electrode where"):
        match_electrodes([first, replace(first, electrodes=first.electrodes + 100)])


@pytest.mark.parametrize(("absolute", "relative"), [(1e-3, 0.02), (0, 0.02), (1e-4, 0)])
def test_the_error_is_found_despite_gross_errors(absolute, relative):
    rng = np.random.default_rng(2)
    normal = np.array(list(combinations(range(26), 4)))
    true = np.tile(10 ** rng.uniform(-2, 1, len(normal)), 2)
    std = absolute + relative * true
    values = (true + std * rng.normal(size=len(true))) * np.where(
        rng.random(len(true)) < 0.02, 3, 1
    )
    data = survey(range(26), np.vstack([normal, normal[:, [2, 3, 0, 1]]]), values)
    assert_allclose(fit_reciprocal_error(data).std(true), std, rtol=0.2)
    with pytest.raises(InputError, match="needs 20 reciprocal pairs, not 0"):
        fit_reciprocal_error(data.take(np.arange(100)))


def test_the_measured_run_with_the_cable_turned_round(test_data):
    normal, other = (
        read_survey(test_data / "ert" / f"syscal_{name}.txt", scale=0.25)
        for name in ("normal", "reciprocal")
    )
    assert len(reciprocal_pairs(normal, other).first) == 0
    turned = align_cable(normal, other)
    assert align_cable(normal, turned) is turned
    error = fit_reciprocal_error(normal, turned)
    assert error.pairs == 990
    assert error.relative < 0.03
