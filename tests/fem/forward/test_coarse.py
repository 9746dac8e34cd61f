"""A fit in the coarse mesh's coordinates, against the same fit in whole vectors."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import bump, diffusion, field, measure, sensors

import femsesop as fs
from femsesop.core.methods.adaptive import _local_model, _reduced_model, _step_control


def stationary():
    """A logarithm, from a field with gaps and weights, a boundary, and points."""
    case = diffusion(24, transform="log")
    case.a.interpolate(bump)
    inside = fs.predict(case.model, fs.Field(case.u))
    case.a.x.array[:] = 1
    inside.x.array[case.V.tabulate_dof_coordinates()[:, 0] > 0.7] = np.nan
    data = [
        fs.Measurement(fs.Field(case.u), inside, 2e-3, sigma=lambda x: 1 + x[1], noise_seed=0),
        measure(case, fs.Field(case.u, on=case.domain.ds("right")), 3e-3, given={case.inflow: 2}),
        measure(case, fs.Points(case.u, sensors(7)), 1e-3, given={case.inflow: -1}),
    ]
    return case.model, data


def transient():
    case = diffusion(24, name="f")
    rate = fem.Function(case.V)
    residual = rate * ufl.TestFunction(case.V) * ufl.dx + case.residual
    time = fs.Time(fem.Constant(case.domain.mesh, 0.0), rate, initial=0.5, steps=12)
    model, snapshot = fs.Model(residual, case.u, case.f, case.bcs, time=time), fs.Field(case.u)
    case.f.x.array[:] = field(case.V, bump).x.array
    values = [fs.predict(model, snapshot, times=t) for t in (0.05, 0.1)]
    case.f.x.array[:] = 1
    pairs = zip(values, (0.05, 0.1), strict=True)
    return model, [fs.Measurement(snapshot, v, 1e-3, times=t, noise_seed=1) for v, t in pairs]


def check(monkeypatch, make):
    problem = fs.Problem(*make(), coarse=fs.builtin_mesh("square", 12))
    expanded, expand = [], _reduced_model.ReducedModel.expand
    monkeypatch.setattr(
        _reduced_model.ReducedModel, "expand", lambda *given: expanded.append(1) or expand(*given)
    )
    monkeypatch.setattr(_step_control, "_STILL_VALID", 0.0)  # only whole vectors are inherited
    short = fs.solve(problem)
    assert short.converged and expanded
    monkeypatch.setattr(_local_model, "ReducedModel", lambda *given: None)
    whole = fs.solve(problem)
    assert short.solves == whole.solves
    residuals = [[row.residual for row in each.history] for each in (short, whole)]
    assert residuals[0] == pytest.approx(residuals[1], rel=1e-6)
    np.testing.assert_allclose(short.unknown.x.array, whole.unknown.x.array, rtol=1e-6)


@pytest.mark.parametrize("make", [stationary, transient])
def test_short_vectors_give_the_same_iterates(monkeypatch, make):
    check(monkeypatch, make)


@pytest.mark.slow
def test_on_three_ranks(mpirun):
    done = mpirun(3, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    for each in (stationary, transient):
        with pytest.MonkeyPatch.context() as patch:
            check(patch, each)
