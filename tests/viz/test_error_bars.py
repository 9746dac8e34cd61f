"""Numbers, error bars and the verdict, in the pictures and the report."""

import re
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from records import made_up

from femsesop.io.records._record import read_record, write_record
from femsesop.viz._contents import sensors
from femsesop.viz._figures import fit, overview
from femsesop.viz._numbers import Number, numbers
from femsesop.viz._panels import reconstruction_panels, uncertainty_panels
from femsesop.viz._pictures import Pictures
from femsesop.viz._report import write_report
from femsesop.viz._verdict import verdict

BARS = {"error_bars": True, "verdict": "The intervals rest on a noise level of 0.001."}
NO_BARS = {"error_bars": False, "verdict": 'There are no error bars, because c has "tv".'}


def estimate(value, std):
    return {"value": value, "std": std, "lower": value - 2 * std, "upper": value + 2 * std}


def with_bars(record, removed=0.9, logarithmic=False):
    arrays = record.fields.point_data
    c, std = arrays["c"], 0.1 + 0.1 * record.fields.points[:, 0]
    ends = [c * np.exp(k * std) if logarithmic else c + k * std for k in (-1.96, 1.96)]
    arrays |= dict(zip(["c_std", "c_lower", "c_upper"], [std, *ends], strict=True))
    arrays["c_variance_removed"] = 1 - std**2
    record.summary |= {
        "warnings": [],
        "priors": {"c": {"length": [0.5, 0.05], "scale": 1.0}},
        "uncertainty": BARS | {"variance_removed": {"c": removed}},
    }
    return record


def only_numbers(dimension=2, **estimates):
    record = made_up(dimension, cells=2)
    record.fields.point_data = {"u": record.fields.point_data["u"]}
    record.summary |= {"unknowns": [], "warnings": [], "estimates": estimates, "uncertainty": BARS}
    return record


def report(record, folder):
    """The report's rows and paragraphs, after the record has been stored and read."""
    write_record(folder, record)
    write_report(read_record(folder), folder, [])
    page = (folder / "report.html").read_text(encoding="utf-8")
    return re.sub(r"(<[^>]*>)+", "|", page.partition("<body>")[2])


def texts(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


@pytest.mark.parametrize(
    ("bars", "cells"),
    [
        ((462.617, 11.46, 439.9, 486.51), ["463", "11", "440 to 487"]),
        ((2.19987, 7e-4, 2.17, 2.23), ["2.19987", "0.00070", "2.17000 to 2.23000"]),
        ((2.104e11, 3.1e9, 2.04e11, 2.17e11), ["2.104e11", "3.1e9", "2.040e11 to 2.170e11"]),
        ((-1.779e-5, 1.7e-6, -2.1e-5, 0), ["−1.78e−5", "1.7e−6", "−2.10e−5 to 0"]),
        ((1.779e-4, 1.7e-5, 8.2e-5, 1.387e-3), ["1.78e−4", "1.7e−5", "8.2e−5 to 1.387e−3"]),
        ((1.23456, np.inf, 0, np.inf), ["1.235", "∞", "not limited by the data"]),
        ((5, 0, 5, 5), ["5.000", "–", "fixed"]),
        ((1.23456, np.nan, np.nan, np.nan), ["1.235"]),
    ],
)
def test_estimates_are_rounded_to_their_deviation(bars, cells):
    assert list(Number("k", *bars, np.nan, np.nan).cells().values()) == cells


@settings(max_examples=60, derandomize=True)
@given(st.floats(-1e3, 1e3), st.integers(-30, 30), st.floats(1e-4, 10))
def test_rounding_never_moves_a_value_by_a_twentieth_of_its_deviation(value, power, std):
    value, std = value * 10.0**power, std * 10.0**power
    text = Number("k", *estimate(value, std).values(), np.nan, np.nan).cells()["Value"]
    assert abs(float(text.replace("−", "-")) - value) <= 0.0501 * std


@pytest.mark.parametrize(
    ("changes", "tone", "headline"),
    [
        ({}, "good", "Converged: the data remove 90 % of the prior variance of c"),
        ({"warnings": ["a", "b"]}, "doubtful", "Converged with 2 warnings: the data remove 90 %"),
        ({"uncertainty": BARS | {"variance_removed": {"c": 0.3}}}, "doubtful", "little about c"),
        ({"estimates": {"k": estimate(4, 0.1)}}, "good", "and determine k to within 5"),
        ({"estimates": {"k": estimate(4, 1.5)}}, "doubtful", "but the data say little about k"),
        ({"uncertainty": NO_BARS}, "doubtful", "Converged, but there are no error bars"),
        ({"status": "mesh_too_coarse"}, "bad", "Not converged: the mesh is too coarse"),
    ],
)
def test_only_a_run_that_learnt_much_without_a_warning_is_green(changes, tone, headline):
    record = with_bars(made_up(cells=1))
    record.summary |= changes
    assert verdict(record).tone == tone and headline in verdict(record).headline


def test_a_number_near_zero_is_judged_by_its_initial_value():
    record = only_numbers(g=estimate(0.001, 0.01))
    assert verdict(record).tone == "doubtful"
    record.summary["parameters"] = {"g_initial": [1.0]}
    assert verdict(record).tone == "good"


def test_without_error_bars_the_report_says_why_and_shows_none(tmp_path):
    record = made_up(cells=1)
    assert "holds no error bars" in report(record, tmp_path)
    record.summary |= {"uncertainty": NO_BARS, "estimates": {"k": {"value": 2.0, "std": None}}}
    page = report(record, tmp_path)
    assert "no error bars, because c has" in page and "|k|2.000|" in page
    assert "95 %" not in page and "Std" not in page
    assert not {"estimates.png", "uncertainty.png"} & set(Pictures(record, tmp_path).files)


def test_the_report_has_the_priors_and_sets_errors_against_the_noise(tmp_path):
    record = with_bars(made_up(cells=1), logarithmic=True)
    record.fields.point_data["c_truth"] = record.fields.point_data["c"] * [1, 1, 1, 9]
    warning = "The mesh is too coarse."
    record.summary |= {"mesh_error": 0.018, "time_error": None, "time_steps": 64}
    record.summary |= {"message": f"It stays. {warning}", "warnings": [warning]}
    page = report(record, tmp_path)
    assert "|log c|0.500 × 0.0500|1.00|90 %|at 75 % of the nodes|" in page
    assert "|0.018 = 18 δ|" in page and "|64|" in page and "|not estimated|" in page
    assert page.count(warning) == 1


@pytest.mark.parametrize("dimension", [2, 3])
def test_numbers_alone_have_a_table_pictures_and_an_overview(tmp_path, dimension):
    record = only_numbers(dimension, **{"b[0]": estimate(3, 0.1), "b[1]": estimate(-20, 2)})
    record.summary["parameters"] = {"b": [3, -20], "b_truth": [3.1, -21], "b_initial": [1, 1]}
    record.summary["correlations"] = {"b[0]": {"b[1]": -0.75}, "b[1]": {"b[0]": -0.75}}
    page = report(record, tmp_path)
    assert "|b[1]|−20.0|2.0|−24.0 to −16.0|−21|1|−0.750 with b[0]|" in page
    assert "b_truth" not in page
    pictures = Pictures(read_record(tmp_path), tmp_path)
    assert pictures.files == ["state.png", "fit.png", "estimates.png", "convergence.png"]
    pictures.draw("state.png" if dimension == 3 else "estimates.png")
    figure = overview(replace(record, grids=[]))
    assert {"2.80 to 3.20", "−0.750"} <= set(texts(figure))
    np.testing.assert_allclose(figure.axes[1].lines[0].get_xdata(), [-20 / 3, 20 / 3])


def test_zones_are_named_on_their_cells_and_have_their_truth():
    record = made_up(cells=4, element=("DG", 0))
    fields = record.fields
    is_clay = fields.points[fields.cells].mean(axis=1)[:, 0] < 0.25
    fields.cell_data = {"c": np.where(is_clay, 0.01, 5), "c_truth": np.where(is_clay, 0.02, 4)}
    record.summary["estimates"] = {"c[clay]": estimate(0.01, 1e-3), "c[sand]": estimate(5, 0.1)}
    assert [each.truth for each in numbers(record)] == [0.02, 4]
    labels = {text.get_text(): text.get_position() for text in overview(record).axes[1].texts}
    assert labels["clay"][0] < 0.25 < labels["sand"][0]


@pytest.mark.parametrize("logarithmic", [False, True])
def test_a_map_has_its_deviation_beside_it(logarithmic):
    record = with_bars(made_up(cells=2), logarithmic=logarithmic)
    *_, std = reconstruction_panels(record, "c")
    assert std.values is record.fields.arrays["c_std"] and ("log c" in std.title) == logarithmic
    lower, upper, removed = uncertainty_panels(record, "c")
    assert lower.norm is upper.norm and (removed.norm.vmin, removed.norm.vmax) == (0, 1)


@pytest.mark.parametrize("on_boundary", [False, True])
def test_a_curve_has_its_interval_as_a_band(on_boundary):
    line = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    record = with_bars(made_up(cells=4, domain=None if on_boundary else line))
    arrays, points = record.fields.point_data, record.fields.points
    sought = np.isclose(points[:, -1], 0) | (not on_boundary)
    if on_boundary:
        arrays["c_boundary"] = 1.0 * sought
    [band] = overview(record).axes[1].collections
    ends = [
        (points[k, 0], arrays[e][k]) for e in ("c_lower", "c_upper") for k in sought.nonzero()[0]
    ]
    assert set(map(tuple, band.get_paths()[0].vertices)) == set(ends)


def test_readings_in_other_units_do_not_share_an_axis():
    record = made_up(cells=1)
    table = record.readings
    for column in ("measured", "predicted"):
        table[column] = table[column] * np.where(table["experiment"] == 2, 1e6, 1)
    flux = {"experiment": 3, "measured": 2e9, "predicted": 2.1e9, "x": np.nan, "y": np.nan}
    record.readings = {name: np.append(table[name], value) for name, value in flux.items()}
    assert len(sensors(record)) == 30
    figure = fit(record.readings)
    small, large = (figure.axes[k].collections[0].get_offsets() for k in (0, 3))
    assert len(small) == len(large) == 30 and small.max() < 1 < large.max() < 1e6
    assert {"measurement 3", "2.1000e9", "5.0"} <= set(texts(figure))
