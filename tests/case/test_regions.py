"""Pieces and formulas that jump inside the cells of a case."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case

CASE = """
unknown = {{ name = "k", kind = "constant", initial = 2 }}
mesh = {{ {mesh} }}
data = {{ noise = 0.01, reading = [{{ {reading} }}] }}
{rest}
"""
ROD = 'shape = "interval", cells = 7'


def built(folder, rest, mesh=ROD, reading='mean = "u", times = [1], value = [0]'):
    (folder / "case.toml").write_text(CASE.format(mesh=mesh, reading=reading, rest=rest))
    return assemble(read_case(folder / "case.toml"))


def first_reading(case):
    (measurement,) = case.problem.measurements
    seen, given, times = measurement.observation, measurement.given, measurement.times
    return np.ravel(fs.predict(case.problem.model, seen, given, times=times)).item()


@pytest.mark.parametrize(
    "m",
    [
        '[{ value = 0.5 }, { where = "x > 0.98", value = "100*k" }]',
        '"where(x > 0.98, 100*k, 0.5)"',
    ],
)
def test_a_thin_layer_keeps_its_capacity(tmp_path, m):
    case = built(tmp_path, f"[time]\n[pde]\na = 1e7\nf = 1\nm = {m}")
    assert first_reading(case) == pytest.approx(1 / (0.98 * 0.5 + 0.02 * 200), rel=1e-5)


@pytest.mark.parametrize(("sign", "radius"), [("<", 1 / 7), ("<=", 1 / 7), ("<", 0.05)])
def test_a_slug_in_a_well_keeps_its_water(tmp_path, sign, radius):
    rest = f"""
    [pde]
    axisymmetric = true
    a = 1e3
    m = [{{ value = "k/100" }}, {{ where = "x < {radius}", value = 1 }}]
    [time]
    steps = 20
    initial = [{{ value = 0 }}, {{ where = "x {sign} {radius}", value = 1 }}]
    """
    level = radius**2 / (radius**2 + 0.02 * (1 - radius**2))
    assert first_reading(built(tmp_path, rest)) == pytest.approx(level, rel=1e-5)


def test_an_inflow_through_part_of_a_side_keeps_its_total(tmp_path):
    rest = '[pde]\nc = "k"\n[[pde.boundary]]\non = "top"\nneumann = "where(x < 0.3, 1, 0)"'
    case = built(tmp_path, rest, 'shape = "square", cells = 4', 'integral = "u", value = 0')
    assert first_reading(case) == pytest.approx(0.3 / 2, rel=1e-6)


@pytest.mark.parametrize(("edge", "count"), [(0.3, 1), (0.25, 0)])
def test_whole_cells_that_stand_for_a_region_are_named(tmp_path, recwarn, edge, count):
    mesh = f'shape = "square", cells = 4, regions = {{ clay = "y < {edge}" }}'
    reading = f'integral = "u", on = "top", where = "x < {edge}", value = 0'
    notes = built(tmp_path, '[pde]\nc = "k"\nf = 1', mesh, reading).notes
    warned = [str(each.message) for each in recwarn]
    assert len(notes) == len(warned) == count
    assert all('"x < 0.3", so its size is off by about 17 %' in each for each in notes)
    assert all('"clay", so its size is off by about 1' in each for each in warned)


@pytest.mark.parametrize(
    ("key", "formula", "fine"),
    [
        ("f", "exp(-(x - 0.43)^2/0.0004)", 60),
        ("a", "1 - 0.99*exp(-(x - 0.43)^2/0.0004)", 1000),
        ("initial", "20 + exp(-(x - 0.5)^2/0.0004)", 60),
        ("dirichlet", "where(x < 0.3, 1, 0)", 105),
    ],
)
def test_a_formula_that_the_cells_miss_is_named(tmp_path, key, formula, fine):
    line = f'{key} = "{formula}"'
    rest = {
        "initial": f'[pde]\nc = "k"\n[time]\n{line}',
        "dirichlet": f'[time]\n[pde]\nc = "k"\n[[pde.boundary]]\non = "top"\n{line}',
    }.get(key, f'[time]\ninitial = 1\n[pde]\nc = "k"\n{line}')
    (note,) = built(tmp_path, rest, 'shape = "square", cells = [4, 1]').notes
    assert f"too large for {line}" in note
    assert not built(tmp_path, rest, f'shape = "square", cells = [{fine}, 1]').notes
