"""Cases whose unknowns are shapes and positions."""

import re
from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case

MANUAL = (Path(__file__).parents[2] / "docs" / "shapes.md").read_text(encoding="utf-8")
ROD = """
[mesh]
shape = "interval"
cells = 20
"""
ENDS = 'boundary = [{ on = "all", dirichlet = 0 }]\n'


def built(folder, text, **initial):
    keys = '[[unknown]]\nname = "{}"\nkind = "constant"\ninitial = {}\n'
    (folder / "case.toml").write_text(text + "".join(keys.format(*e) for e in initial.items()))
    return assemble(read_case(folder / "case.toml"))


def table(folder, x, u):
    np.savetxt(folder / "data.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    return '[data]\nfile = "data.csv"\nnoise = 1e-4\n'


def test_the_manuals_disk_is_found_and_drawn(tmp_path):
    text = re.findall(r"^```toml\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)[0]
    result = fs.solve(built(tmp_path, text).problem, starts=1, intervals="linear")
    for name, true in {"cx": 0.6, "cy": 0.35, "R": 0.2}.items():
        assert abs(result.estimates[name].value - true) < 3 * result.estimates[name].std < 0.05
    assert result.mesh_error > 0
    result.save(tmp_path / "out")
    assert (tmp_path / "out" / "shape.png").exists()


def test_a_leak_is_found(tmp_path):
    x = np.array([0.1, 0.2, 0.8, 0.9])
    data = table(tmp_path, x, 2 * np.minimum(x, 0.33) * (1 - np.maximum(x, 0.33)))
    text = ROD + '[pde]\nsource = [{ at = ["s"], rate = "q" }]\n' + ENDS + data
    result = fs.solve(built(tmp_path, text, s=0.6, q=1).problem, starts=1)
    found, summary = result.estimates, result._run.record(brief=True).summary
    assert summary["positions"] == {"sources": [[found["s"].value]]}
    assert (found["s"].value, found["q"].value) == pytest.approx((0.33, 2), abs=1e-4)


def test_a_string_of_sensors_has_slipped(tmp_path):
    x = np.array([0.1, 0.3, 0.7])
    data = table(tmp_path, x, 3 * (x + 0.05) * (0.95 - x) / 2) + 'position = ["x + slip"]\n'
    text = ROD + '[pde]\nf = "q"\n' + ENDS + data
    found = fs.solve(built(tmp_path, text, slip=0.01, q=1).problem, starts=1).estimates
    assert (found["slip"].value, found["q"].value) == pytest.approx((0.05, 3), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('source = [{ at = ["x"], rate = "s" }]\n' + ENDS, "x"),
        ('source = [{ at = ["s", 1], rate = 1 }]\n' + ENDS, r"source at \['s', 1.0\].*1D"),
        ('source = [{ at = "4*s", rate = 1 }]\n' + ENDS, "outside the mesh"),
        (
            'f = "x < s"\nboundary = [{ on = "all", dirichlet = "x > 2*s" }]\n',
            "formula .x > 2.s., the model jumps",
        ),
    ],
)
def test_bad_places_are_named(tmp_path, keys, message):
    text = ROD + "[pde]\n" + keys + table(tmp_path, [0.2, 0.4], [1, 2])
    with pytest.raises(fs.InputError, match=message):
        fs.solve(built(tmp_path, text, s=0.4).problem)


@pytest.mark.parametrize(
    ("flux", "source", "key"),
    [
        ("k*grad(u)", "exp(-((x - 0.512)/0.003)**2) - u", "source"),
        ("k*grad(u)/(1 + 100*exp(-((x - 0.512)/0.003)**2))", "sin(x)", "flux"),
        ("k*(x - 0.5)**2*grad(u)", "sin(x) - u", None),
    ],
)
def test_an_equations_formula_may_be_too_narrow(tmp_path, flux, source, key):
    keys = f'[[equation]]\nstate = "u"\nflux = "{flux}"\nsource = "{source}"\n'
    notes = built(tmp_path, ROD + keys + ENDS + table(tmp_path, [0.2, 0.4], [1, 2]), k=1).notes
    assert re.findall(r"too large for (\w+)", " ".join(notes)) == [key] * bool(key)
