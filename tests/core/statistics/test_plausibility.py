import numpy as np
import pytest

from femsesop.core.statistics._extent import judge_extent
from femsesop.core.statistics._plausibility import screen_readings

PLACES = 0.05 + 0.9 * np.random.default_rng(0).random((80, 2))
SMOOTH = 1 + PLACES[:, 0] * PLACES[:, 1]
UNIT = np.zeros(2), np.ones(2)


def screen(values, places=PLACES, sigma=None, **options):
    return screen_readings(places, values, sigma, lambda row: f"row {row + 1}", **options)


def spoiled(values, code):
    values = np.array(values, dtype=float)
    values[[5, 40]] = code
    return values


@pytest.mark.parametrize("count", [1, 10, 80])
def test_copies_are_dropped_and_named(count):
    rows = np.r_[:80, :count]
    found = screen(SMOOTH[rows].round(2), PLACES[rows])
    assert found.keep.tolist() == [True] * 80 + [False] * count
    assert f"Dropped {count} repeated row" in found.notes[0]
    assert "row 81 repeats row 1" in found.notes[0]


@pytest.mark.parametrize("noise", [0.003, 0.01, 0.05])
@pytest.mark.parametrize("replicates", [2, 5])
def test_rounded_replicates_stay_unless_the_table_is_pasted_twice(noise, replicates):
    rows = np.tile(np.arange(80), replicates)
    for seed in range(10):
        values = np.random.default_rng(seed).normal(SMOOTH[rows], noise).round(2)
        assert screen(values, PLACES[rows]).keep.all()
    twice = screen(np.tile(values, 2), PLACES[np.tile(rows, 2)])
    assert not twice.keep[len(rows) :].any()


def test_a_copy_among_precise_replicates_is_dropped():
    rows = np.r_[:80, :80]
    values = np.random.default_rng(1).normal(SMOOTH[rows], 0.01)
    found = screen(np.r_[values, values[:4]], PLACES[np.r_[rows, :4]])
    assert np.flatnonzero(~found.keep).tolist() == [160, 161, 162, 163]


def test_a_copy_is_equal_in_everything():
    places = [[0, 0], [0, 0], [0, 0], [1, 0]]
    assert screen([1, 1, 1, 1], places, [1, 2, 3, 1]).keep.all()
    assert screen([1, 1, 1, 1], None).keep.all()
    found = screen([[1, np.nan], [1, np.nan], [np.nan, np.nan], [1, 2]], places, 0.1)
    assert found.keep.tolist() == [[True, False], [False, False], [False, False], [True, True]]
    assert found.notes == ["Dropped 1 repeated row: row 2 repeats row 1."]


@pytest.mark.parametrize(
    "code",
    [
        -9999,
        -999,
        9999,
        -99999,
        -99,
        999.9,
        np.float32(-999.9),
        -999.25,
        -32768,
        65535,
        -6999,
        1e30,
        -1e20,
        np.float32(1e30),
        9.97e36,
        -3.4028235e38,
        9.999e9,
        -np.finfo(float).max,
    ],
)
def test_placeholders_are_dropped(code):
    found = screen(spoiled(SMOOTH, code))
    assert np.flatnonzero(~found.keep).tolist() == [5, 40]
    assert len(found.notes) == 1
    assert "row 6; row 41" in found.notes[0]


def test_placeholders_are_judged_in_each_component():
    found = screen(np.column_stack([spoiled(1e5 * SMOOTH, -9999), spoiled(-8e3 * SMOOTH, -9999)]))
    assert np.argwhere(~found.keep).tolist() == [[5, 0], [40, 0]]


@pytest.mark.parametrize(
    "values",
    [
        spoiled(1000 + 0.1 * SMOOTH, 999),
        spoiled(20 * SMOOTH, 99.9),
        spoiled(1e19 * SMOOTH, 1e20),
        spoiled(np.random.default_rng(0).normal(0, 1e-3, 80), 5),
        np.log(np.geomspace(1e-4, 1, 80)),
        1 / np.r_[1e-3, np.linspace(0.1, 1, 79)],
        np.exp(-np.arange(80.0) * 8),
        np.zeros(80),
        1e30 * SMOOTH,
    ],
)
def test_true_readings_pass_without_a_word(values):
    found = screen(values)
    assert (found.keep.all(), found.notes) == (True, [])


def test_gross_outliers_are_named_unless_provided_for():
    values = spoiled(SMOOTH, 1234.5)
    found = screen(values)
    assert found.keep.all()
    assert "row 6; row 41" in found.notes[0]
    assert not screen(values, norm=1.1).notes
    assert not screen(values, sigma=0.01 * values).notes


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (PLACES / 1000, "by 1000, as when the sensors are in m and the mesh is in mm"),
        (PLACES / 100, "multiplied by 100,"),
        (PLACES * 1000, "by 0.001, as when the sensors are in mm and the mesh is in m"),
        (PLACES / 0.3048, "in feet"),
        (PLACES + np.array([5e5, 0]), "moved by about (-500000"),
        (PLACES / 1000 + 0.5, "Check the units"),
        (PLACES * 7 + 100, "same units, from the same origin"),
    ],
)
def test_other_coordinates_are_explained(places, message):
    assert message in judge_extent(places, *UNIT, cell_size=0.02)


def test_exchanged_axes_are_explained():
    assert "exchanged" in judge_extent(PLACES * [1, 5], [0, 0], [5, 1])


def test_sensors_that_fit_pass_without_a_word():
    assert judge_extent(PLACES, *UNIT, cell_size=1.0) is None
    assert judge_extent(PLACES[:1], *UNIT, cell_size=0.1) is None
    assert judge_extent(np.r_[PLACES, [[2, 2]]], *UNIT, cell_size=0.1) is None
    piezometers, aquifer = [[30, 0], [60, 0], [90, 0], [120, 0]], ([-1e4, -1e4], [1e4, 1e4])
    assert judge_extent(piezometers, *aquifer, cell_size=20) is None
    assert "speck" in judge_extent(piezometers, *aquifer, cell_size=500)


def test_readings_of_both_signs_about_a_median_near_zero_are_kept():
    values = np.r_[-np.arange(1.0, 7.0), np.arange(1.0, 7.0) + 1e-9]
    found = screen_readings(np.arange(12.0)[:, None], values, None, str)
    assert not found.notes
