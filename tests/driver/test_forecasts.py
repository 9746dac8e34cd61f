"""Forecasts that feel an end of the mesh which the fit did not."""

import warnings

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from dolfinx import fem
from scipy.special import erfc

import femsesop as fs
from femsesop.problems import diffusion_model


@pytest.mark.parametrize("far_end", [{}, {"right": 0.0}], ids=["closed", "held"])
def test_a_late_forecast_names_the_far_end(far_end):
    """A half-space whose surface is heated: u = erfc(x / 2√t)."""
    domain = fs.builtin_mesh("interval", 400, upper=[20.0])
    V, before = fem.functionspace(domain.mesh, ("Lagrange", 1)), domain.mesh.geometry.x.copy()
    u, a = fem.Function(V), fem.Constant(domain.mesh, 2.0)
    time = fs.Time(fem.Constant(domain.mesh, 0.0), fem.Function(V))
    ends, sought = {"left": 1.0} | far_end, fs.Unknown(a, transform="log")
    model = diffusion_model(domain, u, sought, a=a, dirichlet=ends, time=time)
    times, sensor = np.linspace(0.5, 3, 12), fs.Points(u, [[2.0]])
    data = fs.Measurement(sensor, erfc(1 / np.sqrt(times)), 0.01, times=times, noise_seed=0)
    posterior = fs.solve(fs.Problem(model, data)).posterior
    with warnings.catch_warnings(action="error"):
        soon = posterior.predict(sensor, times=[20.0])
    assert soon.lower < erfc(20**-0.5) < soon.upper
    with pytest.warns(UserWarning, match="boundary of the mesh at x = 20,.* extend") as caught:
        late = posterior.predict(sensor, times=[1000.0])
    assert len(caught) == 1
    assert not late.lower < erfc(1000**-0.5) < late.upper
    assert np.array_equal(domain.mesh.geometry.x, before)


def test_a_mesh_and_steps_that_suit_the_fit_need_not_suit_a_forecast():
    """The rod follows its sources as u = t. A point source then gives it a kink."""
    domain = fs.builtin_mesh("interval", 4)
    V, f = fem.functionspace(domain.mesh, ("Lagrange", 1)), fem.Constant(domain.mesh, 0.5)
    u, c = fem.Function(V), fem.Constant(domain.mesh, 0.0)
    time = fs.Time(fem.Constant(domain.mesh, 0.0), fem.Function(V), steps=2)
    model = diffusion_model(domain, u, f, a=0.01, c=c, f=f, time=time)
    times, sensor = np.linspace(0.5, 1, 6), fs.Points(u, [[0.4]])
    data = fs.Measurement(sensor, times, 1e-3, times=times, noise_seed=0)
    result = fs.solve(fs.Problem(model, data), mesh_error=True)
    assert not result.warnings and not result.posterior.forecast(sensor, times=9.0).warnings
    with pytest.warns(UserWarning, match="error of this forecast's 2 time steps"):
        result.posterior.forecast(sensor, {c: 2.0}, times=2.0)
    with pytest.warns(UserWarning) as caught:
        result.posterior.forecast(sensor, sources=[fs.PointSource([0.4], 0.1)], times=1.0)
    assert any("mesh's error moves this forecast" in str(each.message) for each in caught)
