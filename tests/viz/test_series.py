"""Readings over time, and unknown histories."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from records import made_up
from scipy import special

from femsesop.viz._figures import overview, series
from femsesop.viz._pictures import Pictures
from femsesop.viz._series import has_series, suits_logarithm
from femsesop.viz._views import line_name


def drawdown(t, x=1.0):
    return -special.exp1(x**2 / np.maximum(t, 1e-9))


def logged(times, sensors, experiments=1):
    """Rows in no order."""
    experiment, x, t = np.meshgrid(1 + np.arange(experiments), 1.0 + np.arange(sensors), times)
    order = np.random.default_rng(0).permutation(t.size)
    table = {"experiment": experiment, "t": t, "x": x, "predicted": experiment * drawdown(t, x)}
    table["measured"] = table["predicted"] + 0.01
    return {name: column.ravel()[order] for name, column in table.items()}


@pytest.mark.parametrize(
    ("times", "curve", "is_logarithmic"),
    [
        (np.geomspace(0.1, 800, 30), drawdown, True),
        (np.linspace(36e3, 3e5, 500), drawdown, True),
        (np.linspace(0, 20, 200), np.sin, False),
        (np.linspace(1, 100, 100), np.negative, False),
        (np.linspace(1000, 1100, 50), drawdown, False),
        (np.geomspace(0.1, 800, 30) - 1, np.sin, False),
    ],
)
def test_the_time_axis_is_logarithmic_where_that_suits(times, curve, is_logarithmic):
    assert suits_logarithm(times, [(times, curve(times))]) == is_logarithmic


@pytest.mark.parametrize(("first", "scale"), [(0.05, "log"), (0.0, "symlog")])
def test_each_sensor_has_its_readings_its_curve_and_its_residuals(first, scale):
    times = np.append(first, np.geomspace(0.1, 100, 9))
    *panels, residuals = series(logged(times, 2)).axes
    assert [axes.get_title() for axes in panels] == ["x = 1", "x = 2"]
    for x, axes in enumerate(panels, start=1):
        dots, lines = axes.collections
        np.testing.assert_allclose(dots.get_offsets().T, [times, drawdown(times, x) + 0.01])
        np.testing.assert_allclose(lines.get_segments()[0].T, [times, drawdown(times, x)])
        assert axes.get_xscale() == scale and axes.get_xlim()[0] <= first
    np.testing.assert_allclose(residuals.collections[0].get_offsets()[:, 1], [-0.01] * 20)


@pytest.mark.parametrize(("first", "last"), [(2.1, 8.5), (0.015, 0.33), (1.1, 99), (1.1, 900)])
def test_a_logarithmic_time_axis_has_at_least_two_numbers(first, last):
    axes = series(logged(np.geomspace(first, last, 9), 1)).axes[0]
    assert axes.get_xscale() == "log"
    assert sum(first <= tick <= last for tick in axes.get_xticks()) >= 2


def test_many_sensors_share_panels_and_none_is_left_out():
    *panels, _ = series(logged(np.arange(1.0, 5), sensors=13, experiments=3)).axes
    assert len(panels) <= 24
    assert sum(len(axes.collections[1].get_segments()) for axes in panels) == 39


def test_snapshots_and_stationary_readings_make_no_curves():
    assert not has_series(logged([1.0, 2.0], 5)) and not has_series(made_up(cells=1).readings)


@pytest.mark.parametrize("history_first", [True, False])
def test_a_history_is_drawn_over_time_beside_a_field(history_first, tmp_path):
    plane = made_up(cells=1)
    line = made_up(domain=mesh.create_unit_interval(MPI.COMM_SELF, 4)).fields
    line.point_data = {"q": line.point_data["c"], "q_initial": line.point_data["c"]}
    plane.fields.point_data["c_initial"] = plane.fields.point_data["c"]
    record = replace(plane, grids=[plane.fields, line], summary=plane.summary | {"time_steps": 8})
    if history_first:
        record.grids.reverse()
        record.summary |= {"unknowns": ["q"], "states": []}
    labels = {axes.get_title(): axes.get_xlabel() for axes in overview(record).axes}
    assert (labels["Reconstruction (q)"], labels["Reconstruction (c)"]) == ("t", "x")
    assert {"reconstruction_2.png", "state.png"} <= set(Pictures(record, tmp_path).files)


@pytest.mark.parametrize(("x", "t", "name"), [(0.5, 9, "x"), (7, 1, "t"), (0.5, 1, "x or t")])
def test_without_states_the_readings_tell_what_a_line_is(x, t, name):
    record = made_up(domain=mesh.create_unit_interval(MPI.COMM_SELF, 4))
    record.summary |= {"time_steps": 8, "states": []}
    record.readings = {"x": np.array([x]), "t": np.array([t])}
    assert line_name(record, record.fields) == name
