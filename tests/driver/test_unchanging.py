"""A result and its posterior stay as they were, whatever happens to the problem afterwards."""

from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import diffusion, measure, sensors

import femsesop as fs
from femsesop.core import Linearization
from femsesop.io.records._record import read_record

pytestmark = pytest.mark.filterwarnings("ignore")


def everything(result, case, folder):
    result.save(folder, plots=False)
    record, posterior = read_record(folder), result.posterior
    forecast = posterior.predict(fs.Points(case.u, [[0.3, 0.3], [0.9, 0.1]]))
    fields = result.unknown, *result.states, *result.sensitivity()
    fields += (*posterior.std, *posterior.lower, *posterior.sample(3))
    stored = *record.fields.arrays.values(), *record.readings.values(), record.fields.points
    return [*result.predicted, *vars(forecast).values(), *(f.x.array for f in fields), *stored]


def test_nothing_that_happens_afterwards_changes_a_result(tmp_path):
    case, points = diffusion(4, penalty="matern", transform="log"), sensors(20)
    problem = fs.Problem(case.model, measure(case, fs.Points(case.u, points), 1e-3))
    expected = [each.copy() for each in everything(fs.solve(problem), case, tmp_path / "before")]
    result = fs.solve(problem)

    case.inflow.value, case.f.x.array[:], case.a.x.array[:], case.u.x.array[:] = 3, 2, 1.5, 7
    case.bcs[0].g.value[...] = -1
    fs.solve(problem, max_iterations=2)
    points[:], case.domain.mesh.geometry.x[:] = 0.5, 2 * case.domain.mesh.geometry.x
    case.model.bcs.clear()
    for handed_out in (result.unknown, result.states[0], result.posterior.std[0]):
        handed_out.x.array[:] = 0
    result.predicted[0][:] = 0

    for found, wanted in zip(everything(result, case, tmp_path / "after"), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-12)
    assert case.inflow.value == 3 and not case.model.bcs and (points == 0.5).all()
    assert {*case.f.x.array} == {2} and {*case.a.x.array} == {1.5} and {*case.u.x.array} == {7}
    assert case.domain.mesh.geometry.x.max() == 2


def test_forecasts_use_the_series_and_functions_of_the_run_but_their_own_arguments():
    """u' + k u = q with u(0) = 2 and q = k = 1 is 1 + exp(-t)."""
    mesh = fs.builtin_mesh("interval", 2).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    t, k, q = (fem.Constant(mesh, 0.5) for _ in range(3))
    start, pump, times = 2.0, fs.Series([0, 9], [1, 1]), np.linspace(0.2, 1, 5)
    time = fs.Time(t, u_t, initial=lambda x: start + 0 * x[0], histories={q: pump})
    model = fs.Model((u_t + k * u - q) * v * ufl.dx, u, k, time=time)
    middle = fs.Points(u, [[0.5]])
    readings = fs.Measurement(middle, 1 + np.exp(-times[:, None]), 1e-3, times=times[:, None])
    result = fs.solve(fs.Problem(model, readings))
    start, pump.values[:], readings.times[:] = 50.0, 7, readings.times + 1
    forecast = result.posterior.predict(middle, times=readings.times)
    np.testing.assert_allclose(forecast.value.ravel(), 1 + np.exp(-times - 1), atol=2e-3)
    assert start == 50 and (pump.values == 7).all()


def test_a_custom_model_keeps_its_settings_and_its_cache_is_left_alone():
    class Line(fs.CustomModel):
        def __init__(self):
            super().__init__(fs.Unknown(np.ones(1), name="slope"))
            self.offset, self.design = 1.0, SimpleNamespace(x=np.arange(4.0))
            self.calls = 0

        def linearize(self, values):
            self.calls, x = self.calls + 1, self.design.x
            value = self.offset + values[0][0] * x
            return Linearization(value, lambda h: h[0][0] * x, lambda w: [np.array([w @ x])])

    line = Line()
    result = fs.solve(fs.Problem(line, fs.Measurement(fs.Output(), [1, 3, 5, 7], 1e-3)))
    line.offset, line.design.x[:], calls = -5.0, 0, line.calls
    np.testing.assert_allclose(result.posterior.predict(fs.Output()).value, [1, 3, 5, 7])
    assert line.offset == -5 and line.calls > calls
