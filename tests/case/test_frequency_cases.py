"""Case files with [frequency], on the thermal wave exp(−√(iω/a) x) of lock-in thermography."""

from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.case.translation._simulate import simulate
from femsesop.io.tables._harmonic import read_harmonic

CASE = """
[mesh]
shape = "interval"
cells = 30
[frequency]
[pde]
degree = 2
[[pde.boundary]]
on = "left"
dirichlet = 1
[[pde.boundary]]
on = "right"
robin = { coefficient = "sqrt(1j*omega*a)", ambient = 0 }
[unknown]
name = "a"
kind = "constant"
initial = 1
truth = 0.5
[data]
file = "lockin.csv"
noise = 1e-4
"""
F, X = (each.ravel() for each in np.meshgrid([2.0, 0.5, 8.0], [0.1, 0.3, 0.5, 0.7]))
Z = np.exp(-np.sqrt(2j * np.pi * F / 0.5) * X)
DECIBELS, PHASE = 20 * np.log10(abs(Z)), np.angle(Z)


def write(folder, columns, text=CASE):
    table = np.column_stack([X, *columns.values()])
    header = ",".join(["x", *columns])
    np.savetxt(folder / "lockin.csv", table, delimiter=",", header=header, comments="")
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


@pytest.mark.parametrize(
    "columns",
    [
        {"frequency": F, "real": Z.real, "imag": Z.imag},
        {"f (kHz)": F / 1e3, "Im(u)": Z.imag, "Re(u)": Z.real},
        {"omega": 2 * np.pi * F, "amplitude": abs(Z), "phase": PHASE},
        {"Frequency [Hz]": F, "amplitude": abs(Z), "phase": np.degrees(PHASE) % 360},
        {"freq_hz": F, "magnitude (dB)": DECIBELS, "phase_deg": np.degrees(PHASE) - 720},
        {"frequency": F, "u_amplitude (K)": abs(Z), "u_phase (rad)": PHASE + 4 * np.pi},
    ],
)
def test_tables_of_any_kind_give_the_same_numbers(tmp_path, columns):
    write(tmp_path, columns)
    read = read_harmonic(tmp_path / "lockin.csv", 1, "u", is_named=False)
    assert read.values == pytest.approx(Z)
    assert read.frequencies == pytest.approx(F)


@pytest.mark.parametrize(
    ("columns", "noise"),
    [
        ({"amplitude": abs(Z), "phase (deg)": np.degrees(PHASE)}, "1e-4"),
        ({"amplitude": abs(Z)}, "1e-4"),
        ({"dB": DECIBELS}, "1e-2"),
    ],
)
def test_a_thermal_wave_gives_the_diffusivity(tmp_path, columns, noise):
    path = write(tmp_path, {"frequency": F} | columns, CASE.replace("1e-4", noise))
    result = fs.solve(assemble(read_case(path)).problem, starts=1, mesh_error=False)
    assert result.converged
    assert result.estimates["a"].value == pytest.approx(0.5, rel=1e-4)


def test_simulated_data_are_read_again(tmp_path):
    text = CASE.replace("[frequency]", '[frequency]\nconvention = "exp(-iwt)"')
    text = text.replace("1j*", "-1j*")
    path = write(tmp_path, {"frequency": F, "real": 0 * F + 1, "imag": 0 * F}, text)
    simulate(read_case(path), tmp_path / "new.csv")
    read = read_harmonic(tmp_path / "new.csv", 1, "u", is_named=False)
    exact = np.exp(-np.sqrt(-2j * np.pi * read.frequencies / 0.5) * read.points[:, 0])
    assert len(exact) == len(Z)
    assert read.values == pytest.approx(exact, abs=3e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("degree = 2", 'c = "u"', "nonlinear"),
        ("dirichlet = 1", 'dirichlet = "sin(t)"', "cannot vary in time"),
        ("[frequency]", "", "imaginary number"),
        ("[frequency]", "[frequency]\n[time]", "time does not apply"),
        ("noise = 1e-4", "frequencies = 3", "no reading at 3 Hz"),
        ("noise = 1e-4", 'quantity = "abs(u)"', "the quantity abs.u. is real"),
    ],
)
def test_faulty_cases_are_refused(tmp_path, old, new, cause):
    columns = {"frequency": F, "real": Z.real, "imag": Z.imag}
    with pytest.raises(fs.InputError, match=cause):
        assemble(read_case(write(tmp_path, columns, CASE.replace(old, new))))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"real": Z.real, "imag": Z.imag}, "needs a column frequency"),
        ({"frequency": F, "real": Z.real}, "not enough"),
        ({"frequency": F, "u": Z.real}, "needs the columns real and imag"),
        ({"frequency": F, "amplitude": DECIBELS, "phase": PHASE}, "negative"),
        ({"frequency": F - 2, "amplitude": abs(Z)}, "line 2: a frequency must be positive"),
        ({"frequency (rpm)": F, "amplitude": abs(Z)}, "unit"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, columns, cause):
    with pytest.raises(fs.InputError, match=cause):
        assemble(read_case(write(tmp_path, columns)))


def test_amplitude_and_phase_have_their_own_sigmas(tmp_path):
    columns = {"amplitude (K)": abs(Z), "phase (deg)": np.degrees(PHASE), "frequency": F}
    write(tmp_path, columns | {"sigma_amplitude": 0.01 * abs(Z), "sigma_phase": 0 * F + 1})
    read = read_harmonic(tmp_path / "lockin.csv", 1, "u", is_named=False)
    assert read.sigma == pytest.approx(abs(Z) * np.hypot(0.01, np.pi / 180) / np.sqrt(2))


def test_the_manuals_case_finds_its_truth(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "frequency.md").read_text(encoding="utf-8")
    case = assemble(read_case(write(tmp_path, {}, manual.split("```toml")[1].split("```")[0])))
    result = fs.solve(case.problem, starts=1, mesh_error=False)
    assert result.converged
    for estimate, truth in zip(result.estimates.values(), case.truth, strict=True):
        assert abs(estimate.value - truth.value) < 3 * estimate.std < 0.2 * truth.value


def test_a_capacity_beside_omega_is_pointed_out(tmp_path):
    text = CASE.replace("degree = 2", 'degree = 2\nc = "-omega^2"')
    path = write(tmp_path, {"frequency": F, "amplitude": abs(Z)}, text)
    assert any("state m = 0" in note for note in assemble(read_case(path)).notes)


def test_decibels_take_no_gain(tmp_path):
    path = write(tmp_path, {"frequency": F, "dB": DECIBELS}, CASE + 'source_gain = "free"')
    with pytest.raises(fs.InputError, match="cannot multiply decibels"):
        assemble(read_case(path))
