"""Error bars from ``solve`` to the result folder."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags
from inference import dense_posterior, matern
from plate import SENSORS, Plate, bump
from scipy.optimize import least_squares

import femsesop as fs
from femsesop.cli._estimates import show_estimates
from femsesop.core import Linearization
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._solve import reconstruct
from femsesop.fem.compiled._inversion import Inversion

pytestmark = pytest.mark.filterwarnings("ignore:posterior samples misfit")


def test_numbers_agree_with_scipy_and_reach_the_summary(tmp_path, capsys):
    plate = Plate()
    problem = plate.numbers(noise="auto")
    result = fs.solve(problem, mesh_error=False)  # The data come from this mesh.
    assert result.converged and not result.warnings
    assert result.linearizations <= 10
    assert result.solves == 3 * result.linearizations

    plate.k.value, plate.g.value = 1.0, 0.0
    unit = fs.predict(problem.model, plate.sensors)
    found = least_squares(lambda p: unit / p[0] + p[1] - problem.data[0], [1.0, 0.0])
    covariance = 2 * found.cost / (len(SENSORS) - 2) * np.linalg.inv(found.jac.T @ found.jac)
    deviations = np.sqrt(covariance.diagonal())
    for name, value, std in zip("kg", found.x, deviations, strict=True):
        assert result.estimates[name].value == pytest.approx(value, abs=0.05 * std)
        assert result.estimates[name].std == pytest.approx(std, rel=0.01)
    assert result.correlations["k"]["g"] == pytest.approx(
        covariance[0, 1] / deviations.prod(), 1e-3
    )

    # With u = g on the left, a reading there is known as well as g is.
    wall, g = result.posterior.predict(fs.Points(plate.u, [[0, 0.5]])), result.estimates["g"]
    assert np.allclose(list(vars(wall).values()), list(vars(g).values()))
    result.save(tmp_path, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["estimates"]["g"] == vars(g)
    assert summary["correlations"] == result.correlations
    plate.k.value = 20.0
    run = reconstruct(problem, fs.AdaptiveSesop(), Stopping("discrepancy", 1.1, None, 50))
    show_estimates(run.uncertainty)
    assert f"{g.lower:.5g} to {g.upper:.5g}" in capsys.readouterr().out


class Line(fs.CustomModel):
    matrix = np.column_stack([np.ones(12), np.arange(12.0)])

    def linearize(self, values):
        matrix = self.matrix
        return Linearization(matrix @ values[0], lambda h: matrix @ h[0], lambda w: [w @ matrix])


def test_an_array_has_error_bars_only_if_it_has_a_name():
    measured = Line.matrix[:10]
    data = fs.Measurement(fs.Output(slice(10)), measured @ [1, 2], 0.1, noise_seed=0)
    named, plain = (
        fs.solve(fs.Problem(Line(fs.Unknown(np.ones(2), name=name)), data)) for name in ("p", None)
    )
    assert plain.posterior is None and not plain.estimates
    assert list(named.estimates) == ["p[0]", "p[1]"]
    covariance = 0.1**2 * Line.matrix @ np.linalg.inv(measured.T @ measured) @ Line.matrix.T
    assert np.allclose(named.posterior.predict(fs.Output()).std ** 2, covariance.diagonal())
    assert named.posterior.predict(fs.Output(11)).std ** 2 == pytest.approx(covariance[11, 11])


def test_zones_with_one_known():
    plate = Plate(element=("DG", 0))
    x = plate.a.function_space.tabulate_dof_coordinates()[:, 0]
    tags = meshtags(plate.domain.mesh, 2, np.arange(x.size), (3 * x).astype(np.int32))
    dx = ufl.Measure("dx", plate.domain.mesh, subdomain_data=tags)
    plate.a.x.array[:] = np.array([0.5, 3, 2])[tags.values]
    zones = {name: dx(k) for k, name in enumerate(["clay", "sand", "silt"])}
    a = fs.Unknown(plate.a, zones=zones, transform="log", known={"silt": 2})
    result = fs.solve(plate.problem({a: 5.0}))
    assert result.estimates["a[silt]"] == fs.Estimate(2, 0, 2, 2)
    for name, truth in [("a[clay]", 0.5), ("a[sand]", 3)]:
        assert result.estimates[name].lower < truth < result.estimates[name].upper < 1.1 * truth
    upper = result.posterior.upper[0].x.array
    assert np.allclose(upper[tags.values == 1], result.estimates["a[sand]"].upper)


@pytest.mark.parametrize("on_boundary", [False, True])
def test_a_linear_problem_matches_dense_algebra(on_boundary):
    plate = Plate()
    sought = plate.q if on_boundary else plate.f
    on = plate.domain.ds("right") if on_boundary else None
    unknown = fs.Unknown(sought, penalty="matern", length=0.5, scale=3.0, on=on)
    x = plate.V.tabulate_dof_coordinates()[:, :2]
    nodes = np.flatnonzero(x[:, 0] > (0.99 if on_boundary else -1))
    start = sought.x.array.copy()
    sought.x.array[nodes] += 3 * np.sin(4 * x[nodes, 1])
    problem = plate.problem({unknown: start})
    result = fs.solve(problem)

    with (inversion := Inversion(problem.compiled)).preserving():
        here = inversion.core.operator.linearize(inversion.core.initial)
        matrix = here.tangents(np.eye(nodes.size)).T
    prior = matern(x[nodes], 0.5, 3.0, dimension=2 - on_boundary)
    mean, covariance = dense_posterior(matrix, prior, problem.data[0] - here.value, 0.005)
    change = (result.unknown.x.array - start)[nodes]
    assert np.linalg.norm(change - mean) < 0.02 * np.linalg.norm(mean)
    variances = result.posterior.std[0].x.array[nodes] ** 2
    assert np.allclose(variances, covariance.diagonal(), rtol=0.02)
    readings = result.posterior.predict(plate.sensors)
    assert np.allclose(readings.std**2, np.diag(matrix @ covariance @ matrix.T), rtol=0.02)


def test_a_field_and_a_number_from_solve_to_files(tmp_path):
    plate = Plate()
    rim = lambda x: np.where(x[0] < 0.01, bump(x), np.nan)  # noqa: E731
    result = fs.solve(plate.mixed(known=rim), truth=[bump, None])
    assert result.converged and "degrees of freedom" in result.message
    assert result.error < 0.4 * result.history[0].error
    assert result.estimates["g"].lower < 1 < result.estimates["g"].upper
    result.save(tmp_path, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["priors"] == result.posterior.priors
    assert 0.3 < summary["uncertainty"]["variance_removed"]["a"] < 1

    stored = {
        kind: fs.read_function(tmp_path, f"a_{kind}", space=plate.V).x.array
        for kind in ("std", "lower", "upper", "truth")
    }
    assert np.allclose(np.log(stored["upper"] / stored["lower"]), 2 * 1.96 * stored["std"], 1e-3)
    assert (
        np.mean(
            (stored["lower"] < stored["truth"] + 1e-9) & (stored["truth"] < stored["upper"] + 1e-9)
        )
        > 0.9
    )
    assert np.count_nonzero(stored["std"] < 1e-12) == 11


def test_the_integral_of_an_exponential_is_not_linearised():
    plate = Plate()
    result = fs.solve(plate.mixed(length=0.15, scale=1.0))
    total = result.posterior.predict(plate.a * ufl.dx)
    weights = fem.assemble_vector(fem.form(ufl.TestFunction(plate.V) * ufl.dx)).array
    totals = [weights @ result.posterior.sample(seed)[0].x.array for seed in range(1, 300)]
    assert total.value == pytest.approx(weights @ result.unknown.x.array)
    assert np.allclose([total.lower, total.upper], np.quantile(totals, [0.025, 0.975]), rtol=0.06)
    assert total.lower + total.upper > 2.4 * total.value


def test_full_field_data_and_a_piecewise_constant_unknown():
    plate = Plate(cells=30, element=("DG", 0))
    plate.a.interpolate(bump)
    model = plate.model(fs.Unknown(plate.a, penalty="matern", transform="log"))
    data = fs.predict(model, fs.Field(plate.u))
    data.x.array[:] += np.random.default_rng(0).normal(0, 0.01, data.x.array.size)
    plate.a.x.array[:] = 1
    result = fs.solve(fs.Problem(model, fs.Measurement(fs.Field(plate.u), data)), truth=bump)
    assert result.converged and not result.warnings
    assert result.noise == pytest.approx(0.01, rel=0.06)
    assert result.error < 0.3 * result.history[0].error


@pytest.mark.parametrize("penalty", ["lp", "h1", "tv"])
def test_numbers_beside_other_penalties_need_no_balancing(penalty):
    result = fs.solve(Plate().mixed(penalty), truth=[bump, None])
    assert result.converged
    assert result.estimates["g"].value == pytest.approx(1, abs=0.1)
    assert np.isnan(result.estimates["g"].std) and result.posterior is None
    assert f'no error bars, because a has the penalty "{penalty}"' in result.uncertainty


def test_a_factor_beside_a_partly_known_field():
    plate = Plate()
    plate.a.interpolate(bump)
    strip = lambda x: np.where(x[0] < 0.11, bump(x), np.nan)  # noqa: E731
    starts = {
        fs.Unknown(plate.a, penalty="h1", transform="log", known=strip): 1.0,
        fs.Unknown(plate.k, name="k", transform="log"): 20.0,
        fs.Unknown(plate.g, name="g"): 10.0,
    }
    result = fs.solve(plate.problem(starts))
    assert result.converged
    assert result.estimates["k"].value == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("kind", ["numbers", "mixed"])
def test_a_resumed_run_ends_where_a_whole_one_does(kind, tmp_path):
    problem, path = getattr(Plate(), kind)(), tmp_path / "run.h5"
    whole = fs.solve(problem)
    begun = fs.solve(problem, max_iterations=1, checkpoint=path)
    assert begun.posterior is None and "did not reach" in begun.uncertainty
    for _ in range(2):  # The second time, the run is over already.
        resumed = fs.solve(problem, checkpoint=path, resume=True)
        assert resumed.iterations == whole.iterations
        assert vars(resumed.estimates["g"]) == pytest.approx(vars(whole.estimates["g"]), rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "method", "words"),
    [
        ({"bounds": (0.5, 4)}, None, "cannot have bounds"),
        ({"length": (1, 2, 3)}, None, "each of the 2 axes"),
        ({}, fs.Sesop(), "needs the default method"),
    ],
)
def test_refusals(prior, method, words):
    with pytest.raises(fs.InputError, match=words):
        fs.solve(Plate().mixed(**prior), method)


def test_matern_does_not_mix_with_other_penalties():
    plate = Plate()
    problem = plate.problem({fs.Unknown(plate.a, penalty="matern"): 1, fs.Unknown(plate.f): 10})
    with pytest.raises(fs.InputError, match='f has the penalty "lp"'):
        fs.solve(problem)


def test_three_ranks_agree_with_one(mpirun):
    run = mpirun(3, Path(__file__).parents[1] / "uncertainty_on_ranks.py")
    assert run.returncode == 0, run.stderr
