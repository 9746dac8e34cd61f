"""Runs at several frequencies: from low to high, their checks, and their files."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx import fem

import femsesop as fs
from femsesop.driver._continuation import bands
from femsesop.io.records._columns import read_columns
from femsesop.problems import EquationSystem

X = np.linspace(0.3, 1, 8)
FREQUENCIES = [0.5, 1.5, 4.0]


def rod(start, cells=40, degree=3, convention="exp(+iwt)", field=False, **prior):
    """A wave that enters at the left, and leaves at the right."""
    domain = fs.builtin_mesh("interval", cells)
    system = EquationSystem(domain, {"u": degree}, harmonic=convention)
    u, c = system["u"], fem.Constant(domain.mesh, start)
    if field:
        c = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
        c.x.array[:] = start
    inertia, leaving = -system.dtt(u) / c**2, {"right": -system.dt(u) / c}
    system.equation("u", system.grad(u), inertia, dirichlet={"left": 1}, neumann=leaving)
    model = system.model(fs.Unknown(c, name="c", transform="log", **prior))
    return SimpleNamespace(model=model, u=u, sensors=fs.Points(u, X[:, None]))


def wave(frequency, noise=0.01):
    errors = np.random.default_rng(int(10 * frequency)).normal(0, noise, (X.size, 2))
    return np.exp(-2j * np.pi * frequency * X) + errors @ [1, 1j]


def problem(case, frequencies=FREQUENCIES, noise=0.01, data=wave, **keys):
    readings = [
        fs.Measurement(case.sensors, data(f), noise, frequency=f, **keys) for f in frequencies
    ]
    return fs.Problem(case.model, readings)


def test_bands_rise_by_about_an_octave():
    assert bands([7.0, 7.0]) == []
    assert bands([1, 2, 3, 4, 5, 6, 7, 8]) == [1, 2, 4]
    assert len(bands(np.geomspace(1, 1e6, 200))) == 6


@pytest.mark.parametrize("prior", [{}, {"field": True}, {"field": True, "penalty": "matern"}])
def test_low_frequencies_keep_the_run_from_skipping_a_cycle(prior):
    """At the start, the highest frequency is 2.7 periods late."""
    result = fs.solve(problem(rod(0.6, **prior)), starts=1, mesh_error=False)
    speed = result.unknown.x.array if prior else result.unknown.value
    assert result.converged
    assert np.median(speed) == pytest.approx(1, rel=0.03)


def test_the_highest_frequency_alone_does_skip():
    result = fs.solve(problem(rod(0.6), [4.0]), starts=1, mesh_error=False)
    assert not result.converged


@pytest.mark.parametrize(("prior", "stop"), [({}, 2), ({"field": True}, 1), ({"field": True}, 3)])
def test_a_run_resumes_among_its_bands(tmp_path, prior, stop):
    options = {"starts": 1, "mesh_error": False}
    whole = fs.solve(problem(rod(0.6, **prior)), **options)
    options["checkpoint"] = tmp_path / "run.h5"
    fs.solve(problem(rod(0.6, **prior)), callback=lambda row, _: row.iteration == stop, **options)
    resumed = fs.solve(problem(rod(0.6, **prior)), resume=True, **options)
    residuals = [[row.residual for row in each.history] for each in (resumed, whole)]
    assert residuals[0] == pytest.approx(residuals[1], rel=1e-6)


def test_the_other_convention_is_named():
    result = fs.solve(problem(rod(0.9, convention="exp(-iwt)"), noise="auto"), starts=1)
    assert result.status == "poor_fit"
    assert 'convention = "exp(+iwt)"' in result.message


def test_too_few_cells_get_the_number_needed():
    """Four wavelengths at degree 1 gather 0.1 radians with 20 cells to each."""
    with pytest.warns(
        UserWarning, match=r"At 4 Hz the mesh has (9\.9|10\.\d) cells .* needs about 20"
    ):
        fs.solve(problem(rod(1.0, degree=1), noise=0.1), starts=1, mesh_error=False)


def test_each_frequency_is_factorised_once_for_all_sources():
    case = rod(1.0)
    sources = [fs.PointSource([x], 1j) for x in (0.1, 0.2, 0.25)]
    readings = [
        fs.Measurement(case.sensors, wave(f), 1.0, frequency=f, sources=each)
        for f in FREQUENCIES
        for each in sources
    ]
    result = fs.solve(fs.Problem(case.model, readings), max_iterations=0, mesh_error=False)
    assert result.factorizations == len(FREQUENCIES)


def test_the_result_is_complex(tmp_path):
    case = rod(0.9)
    result = fs.solve(problem(case), starts=1)
    assert result.predicted[2] == pytest.approx(wave(4.0, 0), abs=0.01)
    beyond = result.posterior.predict(case.sensors, frequency=2.2)
    assert beyond.value == pytest.approx(wave(2.2, 0), abs=0.01)
    result.save(tmp_path)
    table = read_columns(tmp_path / "fit.csv")
    rows = (table["frequency"] == 4) & (table["part"] == "imag")
    assert table["measured"][rows] == pytest.approx(wave(4.0).imag)
    states = json.loads((tmp_path / "summary.json").read_text())["states"]
    assert states[:4] == ["u_amplitude_1", "u_phase_1", "u_real_1", "u_imag_1"]
    phase = fs.read_function(tmp_path / "fields.vtu", "u_phase_1")
    x = phase.function_space.tabulate_dof_coordinates()[:, 0]
    assert phase.x.array[x < 0.9] == pytest.approx(-180 * x[x < 0.9], abs=0.5)
    assert "phases.png" in {path.name for path in tmp_path.iterdir()}


def test_a_source_of_unknown_strength_and_phase():
    gains = {0.5: 30j, 1.5: -20 + 5j, 4.0: 25.0}
    fitted = problem(rod(0.8), noise=0.2, data=lambda f: gains[f] * wave(f), source_gain="free")
    assert fs.adjoint_test(fitted) < 1e-10
    result = fs.solve(fitted, starts=1, mesh_error=False)
    assert abs(result.estimates["c"].value - 1) < 3 * result.estimates["c"].std < 0.01
    for part, value in {"real": -20, "imag": 5}.items():
        found = result.nuisance[f"source_gain_{part}[2][1.5 Hz]"]
        assert abs(found.value - value) < 3 * found.std < 1


def test_a_sensor_gain_is_complex():
    """Two experiments share their sensors, and each sensor turns the phase its own way."""
    case, gains = rod(1.0), np.exp(1j * np.arange(X.size))
    sources = [[], [fs.PointSource([0.6], 5.0)]]
    exact = [fs.predict(case.model, case.sensors, sources=each, frequency=1.5) for each in sources]
    readings = [
        fs.Measurement(case.sensors, gains * z, 1e-3, frequency=1.5, sources=each, gain="free")
        for z, each in zip(exact, sources, strict=True)
    ]
    result = fs.solve(fs.Problem(case.model, readings), starts=1, mesh_error=False)
    assert result.nuisance["gain_imag[0.4][1.5 Hz]"].value == pytest.approx(np.sin(1), abs=1e-6)


def on_ranks():
    """A few figures of a run with two bands and free gains."""
    fitted = problem(rod(0.95, cells=20), [0.5, 1.5], source_gain="free")
    result = fs.solve(fitted, starts=1, intervals="linear", mesh_error=False)
    speed = result.estimates["c"]
    return [result.iterations, speed.value, speed.std, result.predicted[1][3].imag]


def print_figures():
    print(json.dumps(on_ranks()))


def test_three_ranks_give_the_answer_of_one(mpirun):
    code = "from mpi4py import MPI; import test_frequencies as t; t.print_figures()"
    run = mpirun(3, "-c", code, cwd=Path(__file__).parent)
    assert run.returncode == 0, run.stderr
    first = json.JSONDecoder().raw_decode(run.stdout)[0]
    assert first == pytest.approx(on_ranks(), rel=1e-6)
