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
