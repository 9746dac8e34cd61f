"""What users hand to the Python API: its forms, its faults, and that it is left unchanged."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import bump, diffusion, field, measure, sensors

import femsesop as fs


@pytest.fixture(scope="module")
def case():
    return diffusion()


def solve(case, unknown=None, measurement=None, **settings):
    model = fs.Model(case.residual, case.u, unknown or case.a, case.bcs)
    measurements = measurement or fs.Measurement(fs.Field(case.u), 1.0, 0.1)
    return fs.solve(fs.Problem(model, measurements), **settings)


def at_points(case, values, *noise, **more):
    return fs.Measurement(fs.Points(case.u, sensors(3)), values, *noise, **more)


FAULTS = {
    "one test function": lambda k: fs.Model(k.u * ufl.dx, k.u, k.a),
    "cannot be the unknown": lambda k: fs.Model(k.residual, k.u, k.u),
    "does not depend on": lambda k: solve(k, field(k.V, 1.0, "stray")),
    "penalty must be one of": lambda k: fs.Unknown(k.a, penalty="l2"),
    "cannot hold the state": lambda k: fs.Model(
        k.residual, k.u, k.a, fs.Dirichlet(k.u + 1, k.domain.facets())
    ),
    "take a copy. A condition": lambda k: fs.Model(
        k.residual, k.u, k.a, fem.dirichletbc(k.u, np.zeros(1, dtype=np.int32))
    ),
    "an expression of the state": lambda k: fs.Model(
        k.residual,
        k.u,
        k.a,
        time=fs.Time(fem.Constant(k.domain.mesh, 0.0), k.u.copy(), initial=2 * k.u),
    ),
    "must be a measure": lambda k: fs.Unknown(k.a, on=k.domain.facets("left")),
    "not of the type str": lambda k: fs.TotalFlux("left"),
    "takes one measure": lambda k: fs.Mean(k.u, k.domain.ds("left") + k.domain.ds("top")),
    "a gauge other than": lambda k: fs.Unknown(k.a, gauge=3, bounds=(0, 1)),
    "exponent must be finite and above 1": lambda k: solve(k, fs.Unknown(k.a, norm=1)),
    r"outside its bounds, for example at \(0, ": lambda k: solve(k, fs.Unknown(k.a, bounds=(2, 3))),
    "above the upper": lambda k: solve(k, fs.Unknown(k.a, bounds=(1, 0))),
    "known value is out of bounds": lambda k: solve(k, fs.Unknown(k.a, bounds=(0, 2), known=3)),
    "starts with an observation": lambda k: fs.Measurement(k.u, 1.0),
    "noise must be": lambda k: at_points(k, np.ones(3), -1),
    r"shape \(3,\), not \(4,\)": lambda k: solve(k, None, at_points(k, np.ones(4), 0.1)),
    "infinite": lambda k: solve(k, None, at_points(k, [1, np.inf, 1], 0.1)),
    "every value is missing": lambda k: solve(k, None, at_points(k, np.nan, 0.1)),
    "sigma of the data must be positive": lambda k: solve(k, None, at_points(k, 1, sigma=0)),
    "noise level 0": lambda k: solve(k, None, [at_points(k, 1, 0), at_points(k, 1)]),
    "no finite coordinates": lambda k: fs.predict(k.model, fs.Points(k.u, [[0, np.nan]])),
    "does not appear": lambda k: solve(k, None, at_points(k, 1, given={field(k.V, 0.0): 1})),
    "cannot be given": lambda k: solve(k, None, at_points(k, 1, given={k.a: 2})),
    "needs a Dirichlet condition": lambda k: fs.predict(k.model, fs.Flux(k.domain.ds("top"))),
    "needs a stated noise level": lambda k: solve(k, None, at_points(k, 1), method=fs.Sesop()),
    "tau must be above 1": lambda k: solve(k, tau=0.5),
    "method must be": lambda k: solve(k, method="sesop"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(case, message):
    with pytest.raises(fs.InputError, match=message):
        FAULTS[message](case)


def test_the_users_functions_are_left_unchanged(case):
    measurement = measure(case, fs.Field(case.u), 1e-3, given={case.f: bump, case.inflow: 3.0})
    result = solve(case, None, measurement)
    assert result.converged
    assert result.unknown.x.array.max() > 2
    assert result.sensitivity()[0].x.array.min() > 0
    assert (case.a.x.array == 1).all()
    assert (case.f.x.array == 1).all()
    assert not case.u.x.array.any()
    assert case.inflow.value == 1


def test_every_form_of_a_field_gives_the_same_data(case):
    def plane(x):
        return 1 + x[0] - 2 * x[1]

    other = fem.functionspace(fs.builtin_mesh("square", 5).mesh, ("Lagrange", 2))
    for values in (plane, plane(ufl.SpatialCoordinate(case.domain.mesh)), field(other, plane)):
        (data,) = fs.Problem(case.model, fs.Measurement(fs.Field(case.u), values, 0)).data
        assert data.x.array == pytest.approx(field(case.V, plane).x.array)


def test_the_residual_is_the_stated_mean_over_the_readings_present(case):
    exact = fs.predict(case.model, fs.Points(case.u, sensors(3)))
    first = at_points(case, exact + np.array([0.1, np.nan, 0.4]), sigma=[0.1, 1.0, 0.2])
    second = at_points(case, exact + np.array([np.nan, 1.5, np.nan]), 0.5)
    result = solve(case, None, [first, second], max_iterations=0)
    assert result.residual == pytest.approx(np.sqrt((1 + 2**2 + 3**2) / 3))
    assert result.noise == 1


ON_BORDERS = """
import sys; sys.path.insert(0, sys.argv[1])
from models import *
case = diffusion(6)
vertices = np.mgrid[0:1:7j, 0:1:7j].reshape(2, -1).T
for quantity in (case.u, case.u.dx(0)):
    problem = fs.Problem(case.model, fs.Measurement(fs.Points(quantity, vertices), 0.0, 0))
    residual = fs.solve(problem, max_iterations=0).residual
    if MPI.COMM_WORLD.rank == 0:
        print(residual)
"""


def test_sensors_on_partition_borders_count_once(mpirun, pytestconfig):
    runs = [mpirun(ranks, "-c", ON_BORDERS, pytestconfig.rootpath / "tests") for ranks in (1, 3)]
    serial, parallel = (np.array(run.stdout.split(), dtype=float) for run in runs)
    assert serial.size == 2, runs[0].stderr
    assert parallel == pytest.approx(serial, rel=1e-10)
