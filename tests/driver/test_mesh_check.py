"""The estimate of the mesh's error, against the error from a closed form."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import diffusion, sensors

import femsesop as fs
from femsesop.fem.rediscretisation._higher_degree import HigherDegree
from femsesop.problems import diffusion_model, paper_problem

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")


def paper(cells, noise):
    settings = {"noise_on": "mesh", "norm": 2, "data_norm": 2}
    return paper_problem(cells, noise=noise, **settings)


def test_the_estimate_is_the_distance_to_the_exact_state():
    problem, truth = paper(8, 0.0)
    problem.model.unknowns[0].function.x.array[:] = truth.x.array
    result = fs.solve(problem, max_iterations=0, mesh_error=True)
    # The data are exact, so the residual is the mesh's error, and that of interpolating c.
    assert result.mesh_error == pytest.approx(result.residual, rel=0.25)


@pytest.mark.parametrize(("cells", "noise", "warns"), [(8, 2e-4, True), (24, 5e-3, False)])
def test_a_coarse_mesh_is_named(cells, noise, warns):
    result = fs.solve(paper(cells, noise)[0], mesh_error="auto", max_iterations=2)
    assert (result.mesh_error > noise) == warns
    assert any("mesh's error is" in each for each in result.warnings) == warns


def test_the_mesh_is_blamed_in_place_of_the_noise():
    points = sensors(300)
    fine, coarse = diffusion(4, degree=2), diffusion(4)
    readings = fs.predict(fine.model, fs.Points(fine.u, points))
    data = fs.Measurement(fs.Points(coarse.u, points), readings, 1e-4, noise_seed=0)
    unchecked = fs.solve(fs.Problem(coarse.model, data), mesh_error=False)
    assert unchecked.status in ("noise_too_small", "stalled")
    assert np.isnan(unchecked.mesh_error)
    result = fs.solve(fs.Problem(coarse.model, data), mesh_error=True)
    assert result.status == "mesh_too_coarse"
    assert "times the noise; refine it" in result.message


def rod(cells):
    """-k u'' = 1 with zero ends, read at many places between the nodes."""
    domain = fs.builtin_mesh("interval", cells)
    u, k = (
        fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1))),
        fem.Constant(domain.mesh, 2.0),
    )
    model = diffusion_model(domain, u, fs.Unknown(k, name="k"), a=k, f=1, dirichlet={"all": 0})
    x = sensors(2000, dim=1)
    data = fs.Measurement(fs.Points(u, x), (x * (1 - x) / 2)[:, 0], 1e-3, noise_seed=0)
    return fs.solve(fs.Problem(model, data), mesh_error=True)


def test_an_error_below_the_noise_is_named_if_it_biases_an_estimate():
    coarse, fine = rod(24), rod(200)
    assert coarse.mesh_error < 0.3 * coarse.noise
    assert not coarse.estimates["k"].lower < 1 < coarse.estimates["k"].upper
    assert any("it shifts k by" in each for each in coarse.warnings)
    assert not fine.warnings


def test_an_unknown_history_keeps_its_values_at_the_higher_degree():
    domain, axis = fs.builtin_mesh("interval", 4), fs.builtin_mesh("interval", 2)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, history = fem.Function(V), fem.Function(fem.functionspace(axis.mesh, ("DG", 0)))
    t, f = fem.Constant(domain.mesh, 0.0), fem.Constant(domain.mesh, 0.0)
    time = fs.Time(t, fem.Function(V), histories={f: history}, steps=8)
    model, times = diffusion_model(domain, u, history, f=f, time=time), np.linspace(0.25, 1, 4)
    data = fs.Measurement(fs.Points(u, [[0.5]]), times, 1e-3, times=times)  # u = t on any mesh
    assert fs.solve(fs.Problem(model, data), mesh_error=True).mesh_error < 1e-10


def outlet_layer(cells, noise, **how):
    """-u''/1000 + u' = 2 with zero ends, not stabilised. Upstream of the outlet, u = 2x."""
    domain = fs.builtin_mesh("interval", cells)
    u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    f = fem.Constant(domain.mesh, 1.0)
    v, ends = ufl.TestFunction(u.function_space), [fs.Dirichlet(0.0, domain.facets("all"))]
    residual = (1e-3 * u.dx(0) * v.dx(0) + (u.dx(0) - f) * v) * ufl.dx
    model = fs.Model(residual, u, fs.Unknown(f, name="f"), ends)
    x = np.arange(1, 10) / 10
    values = np.random.default_rng(3).normal(2 * x, 0.01)
    data = fs.Measurement(fs.Points(u, x[:, None]), values, noise)
    return fs.solve(fs.Problem(model, data), **how)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("noise", [0.01, "auto"])
@pytest.mark.parametrize("cells", [10, 20, 21, 30, 40, 1000])
def test_an_unresolved_layer_is_named_unasked(cells, noise):
    result = outlet_layer(cells, noise)
    assert any("mesh's error" in each for each in result.warnings) == (cells < 1000)
    assert result.status in ("converged", "mesh_too_coarse")


def test_the_check_changes_no_count_and_its_failure_costs_no_result(monkeypatch):
    checked, plain = outlet_layer(1000, 0.01), outlet_layer(1000, 0.01, mesh_error=False)
    assert checked.mesh_error < 1e-6 and np.isnan(plain.mesh_error)
    assert (checked.solves, checked.factorizations) == (plain.solves, plain.factorizations)
    monkeypatch.setattr(HigherDegree, "element", lambda *_: 1 / 0)
    failed = outlet_layer(1000, 0.01)
    assert failed.estimates == plain.estimates and not failed.warnings


def test_a_quick_reconstruction_is_not_slowed_unasked():
    assert np.isnan(fs.solve(paper(48, 5e-3)[0]).mesh_error)
