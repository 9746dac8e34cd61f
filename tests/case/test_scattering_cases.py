"""The case of docs/scattering.md, with tables as a scanner writes them."""

import re
from pathlib import Path

import numpy as np
import pytest
from scatterers import cylinder_series, line_source, ring

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.case.translation._simulate import simulate

MANUAL = (Path(__file__).parents[2] / "docs/scattering.md").read_text(encoding="utf-8")
CASE = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[0]
HEADER = re.findall(r"```text\n(.*?)\n", MANUAL)[0]
INCIDENT, EPS = 'incident = "incident"', 2.5 - 0.3j


def scanner(folder, case=CASE, conjugate=False):
    """Horns with a gain for each source and frequency, and receivers that move with them."""
    random, rows = np.random.default_rng(0), []
    for gigahertz, turn in [(3, 0.0), (2, 2.0), (2, 0.0), (3, 2.0)]:
        (source,), points = ring(1, 1.7, turn), ring(36, 1.7, turn)[6:-5]
        k, gain = 2e9 * np.pi * gigahertz / 299792458, random.normal(size=2) @ [30, 30j]
        cosines = (source - points) @ source / np.linalg.norm(source - points, axis=1) / 1.7
        incident = gain * line_source(points, source, k) * cosines**8
        total = incident + gain * cylinder_series(EPS, 0.03, points, source, k)
        total += random.normal(size=(len(points), 2)) @ [2e-3, 2e-3j]
        fields = np.column_stack([total, incident])
        fields = (fields.conj() if conjugate else fields).view(float)
        rows += [[gigahertz, *source, *at, *each] for at, each in zip(points, fields, strict=True)]
    np.savetxt(folder / "fields.csv", rows, delimiter=",", header=HEADER, comments="")
    (folder / "case.toml").write_text(case)
    return read_case(folder / "case.toml")


def test_horns_are_calibrated_by_their_incident_fields(tmp_path):
    problem = assemble(scanner(tmp_path)).problem
    assert len(problem.measurements) == 4
    found = fs.solve(problem, mesh_error=False, starts=1).estimates
    assert found["eps"].value == pytest.approx(EPS.real, abs=0.02)
    assert found["loss"].value == pytest.approx(-EPS.imag, abs=0.02)


def test_incident_fields_in_the_other_convention_say_so(tmp_path):
    with pytest.raises(fs.InputError, match="other sign convention"):
        assemble(scanner(tmp_path, conjugate=True))


@pytest.mark.parametrize("listed", [True, False], ids=["listed sources", "plane wave"])
def test_simulated_tables_hold_the_series(tmp_path, listed):
    case = CASE.replace("initial = 2", "initial = 2\ntruth = 2.5")
    case = case.replace("initial = 0.1", "initial = 0.1\ntruth = 0.3")
    case = case.replace(INCIDENT, "scattered = true\nrefine = 0\nnoise = 0")
    if not listed:
        wave = "points = [[2, 0], [0, 1]]\nfrequencies = [2e9]\nplane_wave = { direction = [1, 0] }"
        case = case.replace('file = "fields.csv"', wave)
    simulate(scanner(tmp_path, case), tmp_path / "made.csv")
    for row in np.genfromtxt(tmp_path / "made.csv", delimiter=",", names=True)[::7]:
        source = (row["source_x"], row["source_y"]) if listed else None
        k = 2 * np.pi * row["frequency"] / 299792458
        (exact,) = cylinder_series(EPS, 0.03, [[row["x"], row["y"]]], source, k)
        assert complex(row["real"], row["imag"]) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("absorbing = true", "absorbing = true, neumann = 0", "absorbing boundary"),
        ("absorbing = true", "neumann = 0", "needs an exact absorbing boundary"),
        (INCIDENT, "plane_wave = { direction = [1, 0] }", "no other point source or plane wave"),
        (INCIDENT, 'incident = "empty"', "empty"),
    ],
)
def test_slips_are_named(tmp_path, old, new, message):
    with pytest.raises(fs.InputError, match=message):
        assemble(scanner(tmp_path, CASE.replace(old, new)))
