"""Solids and coupled systems in SI units, against closed forms."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import solids
import solids_on_ranks
import ufl
from dolfinx import fem
from scipy import optimize

import femsesop as fs
from femsesop.fem.algebra import _choice
from femsesop.io.fields._field_files import read_fields
from femsesop.io.records._record import read_record

TIMES = np.geomspace(100, 5000, 8)


@pytest.fixture(scope="module")
def bar():
    return solids.heated_bar(3)


def test_thermoelastic_displacements_stresses_and_forces(bar):
    points = np.array([[0.3, 0.4], [1 / 3, 1 / 3], [1, 1]])
    moved = fs.predict(bar.model, fs.Points(bar.w.sub(0), points))
    assert moved == pytest.approx(
        np.outer(solids.bar_displacement(points[:, 0]), [1, 0]), abs=1e-16
    )
    stresses = fs.predict(bar.model, fs.Points(bar.stress[0, 0], points))
    assert stresses == pytest.approx(solids.BAR_STRESS, rel=1e-10)
    force = fs.predict(bar.model, fs.TotalFlux(bar.domain.ds("right"), part=bar.W.sub(0)))
    assert force == pytest.approx([solids.BAR_STRESS, 0], rel=1e-10)


def test_a_system_is_fitted_and_stored_part_by_part(tmp_path):
    problem = solids.bar_problem(solids.heated_bar(3, 1e11, 2e-5))
    assert fs.adjoint_test(problem) < 1e-10
    assert fs.taylor_test(problem).order > 1.9
    result = fs.solve(problem)
    for name, truth in (("E", solids.STEEL), ("alpha", solids.EXPANSION)):
        assert abs(result.estimates[name].value - truth) < 3 * result.estimates[name].std
        assert result.estimates[name].std < 0.01 * truth
    result.save(tmp_path)
    record = read_record(tmp_path)
    x, arrays = record.fields.points[:, 0], record.fields.arrays
    assert record.summary["states"] == list(arrays) == ["d", "T"]
    assert arrays["T"] == pytest.approx(solids.HEATING * x)
    assert arrays["d"] == pytest.approx(np.outer(solids.bar_displacement(x), [1, 0]), abs=2e-6)
    assert list(record.readings["quantity"]) == ["d"] * 80 + ["stress"] * 5 + ["force"] * 2
    assert list(record.readings["component"][-3:]) == [1, 1, 2]
    assert all((tmp_path / f"{name}.png").exists() for name in ("state", "deformed", "fit"))


def test_stokes_flow_gives_its_viscosity_from_pressures(tmp_path):
    flow = solids.channel(3, 3e-3)
    flow.model.state_names = ()
    points = 1e-3 * np.array([[0.1, 0.5], [0.8, 0.3]])
    pressures = solids.channel_pressure(points[:, 0])
    readings = fs.Measurement(fs.Points(flow.w.sub(1), points), pressures, sigma=1e-9)
    result = fs.solve(fs.Problem(flow.model, readings))
    assert result.estimates["mu"].value == pytest.approx(solids.VISCOSITY, rel=1e-5)
    assert not result.warnings
    result.save(tmp_path, plots=False)
    assert json.loads((tmp_path / "summary.json").read_text())["states"] == ["w_sub0", "w_sub1"]
    arrays = read_record(tmp_path).fields.arrays
    assert np.array_equal(arrays["w"], np.c_[arrays["w_sub0"], arrays["w_sub1"]])


def test_consolidation_agrees_with_a_fit_of_terzaghis_series(tmp_path):
    soil, sigmas = solids.column(16, 3e9, 3e-15), np.array([[1e-6], [1e3]])
    measured = np.random.default_rng(0).normal(solids.terzaghi(TIMES), sigmas)
    sensors = fs.Points(soil.w.sub(0).sub(1), [[0.1, 2]]), fs.Points(soil.w.sub(1), [[0.1, 0]])
    kinds = zip(sensors, measured, sigmas[:, 0], strict=True)
    problem = fs.Problem(
        soil.model, [fs.Measurement(at, v, sigma=s, times=TIMES[:, None]) for at, v, s in kinds]
    )
    assert fs.adjoint_test(problem) < 1e-10
    result = fs.solve(problem, mesh_error=True)

    def misfit(logs):
        return ((solids.terzaghi(TIMES, *np.exp(logs)) - measured) / sigmas).ravel()

    best = optimize.least_squares(misfit, np.log([solids.ROCK, solids.PERMEABILITY]))
    stds = np.exp(best.x) * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    for found, value, std in zip(result.estimates.values(), np.exp(best.x), stds, strict=True):
        assert abs(found.value - value) < 0.5 * std
        assert found.std == pytest.approx(std, rel=0.05, abs=0)
    assert 0 < result.mesh_error < 0.3
    result.save(tmp_path, plots=False)
    assert set(read_fields(tmp_path / "states" / "1_0001.vtu").arrays) == {"d", "p"}
    assert set(read_record(tmp_path).readings["quantity"]) == {"d[1]", "p"}


def test_the_floor_carries_the_load_at_all_times():
    soil = solids.column(4, steps=4)
    floor = fs.TotalFlux(soil.domain.ds("bottom"), part=soil.W.sub(0))
    forces = fs.predict(soil.model, floor, times=TIMES)
    assert forces == pytest.approx(np.tile([0, 0.25 * solids.LOAD], (8, 1)), rel=1e-9)


def test_a_reading_before_a_jump_at_the_start_is_named():
    soil = solids.column(16, steps=[0.01, 1.0])
    gauge = fs.Points(soil.w.sub(1), [[0.1, 0]])
    with pytest.warns(UserWarning, match="the state jumps at once"):
        pressures = fs.predict(soil.model, gauge, times=[0, 0.01])
    assert pressures == pytest.approx([0, solids.LOAD], rel=1e-6)
    # The pore water alone can carry the load, so this initial state is in balance.
    soil = solids.column(16, steps=[0.01, 1.0], initial=[0, solids.LOAD])
    with warnings.catch_warnings(action="error"):
        pressures = fs.predict(soil.model, fs.Points(soil.w.sub(1), [[0.1, 0]]), times=[0, 0.01])
    assert pressures == pytest.approx(solids.LOAD, rel=1e-6)


def test_the_traction_on_rollers_is_read_by_component(bar):
    wall = fs.Flux(bar.domain.ds("right"), part=bar.W.sub(0).sub(0))
    traction = fs.predict(bar.model, wall).x.array
    assert traction[np.isfinite(traction)] == pytest.approx([solids.BAR_STRESS] * 5, rel=1e-10)
    problem = fs.Problem(bar.model, fs.Measurement(wall, solids.BAR_STRESS, 1e5))
    assert fs.adjoint_test(problem) < 1e-10


def test_rollers_beside_a_clamp_have_no_friction():
    domain = fs.builtin_mesh("cube", 2)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2, (3,)))
    d, v = fem.Function(V), ufl.TestFunction(V)
    young, unknown = solids.parameter(domain, "E", solids.STEEL)
    form = ufl.inner(solids.stress(d, young), ufl.grad(v)) * ufl.dx
    form -= solids.LOAD * v[0] * domain.ds("right")
    clamp = fs.Dirichlet([0, 0, 0], domain.facets("left"))
    rollers = fs.Dirichlet(0, domain.facets("bottom"), part=V.sub(2))
    model = fs.Model(form, d, unknown, [clamp, rollers])
    left, bottom = (fs.predict(model, fs.TotalFlux(domain.ds(on))) for on in ("left", "bottom"))
    assert left[:2] == pytest.approx([-solids.LOAD, 0], abs=1e-5)
    assert not bottom[:2].any()


def test_a_factorisation_takes_over_from_multigrid_for_rubber(monkeypatch):
    monkeypatch.setitem(_choice._DIRECT_LIMIT_FOR_FEW_SOLVES, 3, 100)
    domain = fs.builtin_mesh("cube", 9, cell_type="hexahedron")
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (3,)))
    d, v = fem.Function(V), ufl.TestFunction(V)
    shear, unknown = solids.parameter(domain, "G", 1e6)
    stress = 2 * shear * ufl.sym(ufl.grad(d)) + 5e9 * ufl.div(d) * ufl.Identity(3)
    form = ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=2) + 100 * v[2] * domain.ds("right")
    model = fs.Model(form, d, unknown, [fs.Dirichlet([0, 0, 0], domain.facets("left"))])
    assert fs.predict(model, fs.TotalFlux()) == pytest.approx([0, 0, 100], abs=1e-5)


def test_names_must_fit_the_state(bar):
    for names in (["d"], ["d", "d"], "dT"):
        with pytest.raises(fs.InputError, match="2 different names"):
            fs.Model(bar.model.residual, bar.w, bar.model.unknowns, state_names=names)


def test_three_ranks_resume_a_system_and_agree_with_one(mpirun, tmp_path):
    checkpoint, problem = tmp_path / "run.h5", solids.bar_problem(solids.heated_bar(3, 1e11, 2e-5))
    assert not fs.solve(problem, checkpoint=checkpoint, max_iterations=1).converged
    done = mpirun(3, Path(solids_on_ranks.__file__), checkpoint)
    assert done.returncode == 0, done.stderr
    expected = solids_on_ranks.numbers(tmp_path / "other.h5")
    assert np.array(done.stdout.split(), dtype=float) == pytest.approx(expected, rel=1e-5, abs=0)
