"""Strains, stresses and reaction forces in case files, against closed forms."""

import numpy as np
import pytest
from case.test_equations import built, constants, write_table

import femsesop as fs
from femsesop.io.records._record import read_record

YOUNG, POISSON = 2e11, 0.3

STRIP = """
[mesh]
shape = "rectangle"
upper = [0.1, 0.02]
cells = [4, 2]

[[equation]]
kind = "elasticity"
state = "d"
young = "E"
poisson = "nu"
plane = "stress"
boundary = [
  { on = "left", dirichlet = [0, "free"] },
  { on = "bottom", dirichlet = ["free", 0] },
  { on = "right", dirichlet = ["STRETCH", "free"] },
]
"""


def test_gauges_and_a_load_cell_give_both_elastic_constants(tmp_path):
    at = {"x": [0.025, 0.06, 0.1], "y": [0.01, 0.013, 0.02]}
    write_table(tmp_path / "gauges.csv", **at, along=1e-4, across=-POISSON * 1e-4, sigma=1e-7)
    write_table(tmp_path / "stress.csv", **at, sxx=YOUNG * 1e-4, sigma=1e6)
    data = """
[[data]]
file = "gauges.csv"
quantity = ["strain[0, 0]", "strain[1, 1]"]
column = ["along", "across"]

[[data]]
file = "stress.csv"
quantity = "stress[0, 0]"
column = "sxx"

[[data]]
reading = [{ flux = "right", component = 0, value = 4e5, sigma = 100 }]
"""
    text = STRIP.replace("STRETCH", "1e-5") + data + constants(E=1e11, nu=0.2)
    result = fs.solve(built(tmp_path, text).problem)
    young, poisson = result.estimates.values()
    assert abs(young.value - YOUNG) < 0.1 * young.std
    assert abs(poisson.value - POISSON) < 0.1 * poisson.std
    assert young.std == pytest.approx(100 / 0.02 / 1e-4, rel=0.01)
    result.save(tmp_path / "out", plots=False)
    record = read_record(tmp_path / "out")
    assert record.summary["states"] == ["d"]
    assert len(set(record.readings["quantity"])) == 3


def test_a_load_cell_in_time_gives_a_viscosity(tmp_path):
    """A Kelvin-Voigt strip that is stretched at a constant rate."""
    times = np.array([1.0, 2, 3, 4])
    forces = 0.02 * (YOUNG * 1e-4 * times + 5e11 * 1e-4)
    strip = STRIP.replace("STRETCH", "1e-5*t").replace('"nu"', '0\nflux = "eta*sym(grad(dt(d)))"')
    data = f"""
[time]

[[data.reading]]
flux = "right"
component = 0
times = {times.tolist()}
value = {forces.tolist()}
sigma = 100
"""
    result = fs.solve(built(tmp_path, strip + data + constants(E=1e11, eta=1e11)).problem)
    for found, truth in zip(result.estimates.values(), (YOUNG, 5e11), strict=True):
        assert abs(found.value - truth) < 0.1 * found.std < 1e-4 * truth
