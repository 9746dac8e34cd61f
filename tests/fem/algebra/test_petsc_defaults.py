"""Neither PETSc's absolute tests nor a request to abort decides whether a state is found."""

import numpy as np
import pytest
import ufl
from bodies import at, held, squares, state, transport
from dolfinx import fem
from petsc4py import PETSc

import femsesop as fs
from femsesop.fem.algebra._solver import LinearSolver

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MIDDLE = [[0.5, 0.5]]


def ends(case):
    return [held(case.V, at(0, 0)), held(case.V, at(0, 1))]


@pytest.fixture
def preconditioners(monkeypatch):
    """Those that have solved a system."""
    used, plain = set(), LinearSolver.solve

    def watched(solver, *arguments, **keywords):
        x = plain(solver, *arguments, **keywords)
        used.add(solver.ksp.pc.getType())
        return x

    monkeypatch.setattr(LinearSolver, "solve", watched)
    return used


@pytest.mark.parametrize(("a", "f"), [(1, 1e-60), (1, 1e-250), (1, 1e200), (1e70, 1), (1e-70, 1)])
@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg", "ksp_atol": 1e-100}], ids=str)
def test_multigrid_serves_loads_and_matrices_of_any_size(multigrid, preconditioners, options, a, f):
    case = transport(squares((0, 0), cells=12), a=float(a), f=float(f))
    u, x = state(case, ends(case), petsc_options=options)
    assert u * a / f == pytest.approx(x[0] * (1 - x[0]) / 2, abs=1e-3)
    assert preconditioners == {"gamg"}


def test_a_load_that_underflows_is_no_failure():
    case = transport(squares((0, 0)), f=1e-315)
    assert state(case, ends(case))[0].max() * 1e300 == pytest.approx(1e-15 / 8, rel=0.02, abs=0)


@pytest.mark.parametrize("drop", [1e-6, -1e-30, 0.0])
@pytest.mark.parametrize("options", [{}, {"ksp_divtol": 100, "pc_type": "jacobi"}], ids=str)
def test_the_state_before_may_be_far_larger(multigrid, preconditioners, options, drop):
    case = transport(squares((0, 0), cells=12))
    rate, t = fem.Function(case.V), fem.Constant(case.V.mesh, 0.0)
    load = ufl.conditional(t < 0.5, 1.0, fem.Constant(case.V.mesh, drop))
    capacity = fem.Constant(case.V.mesh, 1e-60)
    residual = case.residual + (capacity * rate - load) * ufl.TestFunction(case.V) * ufl.dx
    time = fs.Time(t, rate, steps=4)
    model = fs.Model(residual, case.u, case.a, ends(case), time=time, petsc_options=options)
    before, after = np.ravel(fs.predict(model, fs.Points(case.u, MIDDLE), times=[0.25, 1.0]))
    assert before == pytest.approx(1 / 8, rel=1e-2)
    assert after == pytest.approx(drop * before, rel=1e-6, abs=1e-50)
    assert preconditioners == {options.get("pc_type", "gamg")}


def heating_near_ignition(options):
    """The first Gauss-Newton step goes beyond the limit point at 3.51, where there is no state."""
    case = transport(squares((0, 0)))
    heating = fem.Constant(case.V.mesh, 3.4)
    residual = case.residual - heating * ufl.exp(case.u) * ufl.TestFunction(case.V) * ufl.dx
    model = fs.Model(residual, case.u, heating, ends(case), petsc_options=options)
    sensor = fs.Points(case.u, MIDDLE)
    data = fs.Measurement(sensor, fs.predict(model, sensor), 1e-5)
    heating.value = 1.0
    return float(fs.solve(fs.Problem(model, data), mesh_error=False).unknown.value)


@pytest.mark.parametrize(
    "options",
    [
        {"snes_error_if_not_converged": True, "snes_max_it": 8},
        {"-snes_error_if_not_converged": None, "ksp_error_if_not_converged": True},
        {"ksp_error_if_not_converged": True, "ksp_type": "cg", "pc_type": "jacobi"},
    ],
    ids=str,
)
def test_a_failed_trial_step_is_shortened_whatever_the_options_ask(options):
    assert heating_near_ignition(options) == pytest.approx(3.4, abs=1e-3)


def test_and_whatever_the_global_database_asks():
    database = PETSc.Options()
    keys = [f"{p}{k}_error_if_not_converged" for p in ("", "femsesop_") for k in ("snes", "ksp")]
    for key in keys:
        database[key] = True
    try:
        assert heating_near_ignition({"snes_max_it": 8}) == pytest.approx(3.4, abs=1e-3)
    finally:
        for key in keys:
            del database[key]
