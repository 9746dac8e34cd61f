"""Reconstructions with the models, observations and priors that no demo shows."""

from dataclasses import replace

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import bump, diffusion, field, measure, sensors

import femsesop as fs
from femsesop.fem.discrete._nodes import node_coordinates

SOURCES = [lambda x, k=k: 30 * np.cos(np.pi * k * x[0]) * np.cos(np.pi * x[1]) for k in range(3)]


def improves(problem, factor, method=None, truth=bump):
    result = fs.solve(problem, method, truth=truth)
    assert result.converged
    assert result.error < factor * result.history[0].error
    return result


def experiments(case, levels):
    observation = fs.Field(case.u)
    pairs = zip(SOURCES, levels, strict=True)
    return [measure(case, observation, noise, given={case.f: f}) for f, noise in pairs]


def synthetic(model, observation, unknown, noise):
    unknown.interpolate(bump)
    values = fs.predict(model, observation)
    unknown.x.array[:] = 1
    return fs.Problem(model, fs.Measurement(observation, values, noise, noise_seed=0))


def test_two_fields_at_once():
    def reaction(x):
        return 1 + 2 * x[0] * x[1]

    case = diffusion(12)
    case.c.interpolate(reaction)
    measurements = experiments(case, [2e-4] * 3)
    case.c.x.array[:] = 1
    unknowns = [fs.Unknown(each, penalty="h1", transform="log") for each in (case.a, case.c)]
    model = fs.Model(case.residual, case.u, unknowns, case.bcs)
    result = fs.solve(fs.Problem(model, measurements))
    assert result.converged
    for found, truth in zip(result.unknowns, (bump, reaction), strict=True):
        exact = field(found.function_space, truth).x.array
        assert np.linalg.norm(found.x.array - exact) < 0.2 * np.linalg.norm(1 - exact)


def test_a_pure_neumann_problem():
    case = diffusion(12)
    case.f.interpolate(lambda x: 10 * np.cos(np.pi * x[0]))
    v = ufl.TestFunction(case.V)
    residual = (case.a * ufl.dot(ufl.grad(case.u), ufl.grad(v)) - case.f * v) * ufl.dx
    model = fs.Model(residual, case.u, fs.Unknown(case.a, penalty="h1"), zero_mean=True)
    improves(synthetic(model, fs.Field(case.u), case.a, 1e-3), 0.2)


def test_a_viscosity_from_the_velocity_of_a_mixed_state():
    domain = fs.builtin_mesh("square", 8)
    mesh = domain.mesh
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(mesh, basix.ufl.mixed_element([velocity, pressure]))
    w, viscosity = fem.Function(W), fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    (u, p), (v, q), x = ufl.split(w), ufl.TestFunctions(W), ufl.SpatialCoordinate(mesh)
    residual = (
        viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
    ) * ufl.dx - x[1] * v[0] * ufl.dx
    V, _ = W.sub(0).collapse()
    dofs = fem.locate_dofs_topological((W.sub(0), V), 1, domain.facets())
    wall = fem.dirichletbc(fem.Function(V), dofs, W.sub(0))
    model = fs.Model(residual, w, fs.Unknown(viscosity, penalty="h1"), [wall], zero_mean=W.sub(1))
    improves(synthetic(model, fs.Field(w.sub(0)), viscosity, 3e-6), 0.3)


def test_kaczmarz_sweeps_reach_the_same_accuracy_another_way():
    case = diffusion(12, penalty="h1", transform="log")
    problem = fs.Problem(case.model, experiments(case, [1e-3] * 3))
    together = improves(problem, 0.15)
    in_turn = improves(problem, 0.15, fs.AdaptiveSesop(kaczmarz=True))
    assert in_turn.history[-1].step_sizes != together.history[-1].step_sizes


def test_each_experiment_counts_by_its_own_noise_level():
    case = diffusion(12, penalty="h1", transform="log")
    levels = [1e-3, 1e-3, 0.1]
    problem = fs.Problem(case.model, experiments(case, levels))
    common = np.sqrt(np.mean(np.square(levels)))
    pairs = zip(problem.measurements, problem.data, strict=True)
    alike = [replace(each, values=data, noise=common, noise_seed=None) for each, data in pairs]
    unweighted = fs.solve(fs.Problem(case.model, alike), truth=bump)
    assert improves(problem, 0.15).error < 0.3 * unweighted.error


def test_data_in_a_subdomain_alone():
    case = diffusion(12, name="f", penalty="h1")
    mesh = case.domain.mesh
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    upper = cells[dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 1] > 1 / 3]
    tags = dolfinx.mesh.meshtags(mesh, 2, upper, 1)
    observation = fs.Field(case.u, fs.Domain.from_meshtags(mesh, tags).dx(1))
    problem = fs.Problem(case.model, measure(case, observation, 2e-5))
    assert np.isfinite(problem.data[0].x.array).sum() == 9 * 13
    improves(problem, 0.3)


def test_boundary_fluxes_alone():
    case = diffusion(12, penalty="h1", transform="log")
    walls = fem.dirichletbc(
        0.0, fem.locate_dofs_topological(case.V, 1, case.domain.facets()), case.V
    )
    case.model = fs.Model(case.residual, case.u, case.model.unknowns, [walls])
    sources = [
        lambda x, k=k, m=m: 30 * np.cos(np.pi * k * x[0]) * np.cos(np.pi * m * x[1])
        for k, m in np.ndindex(3, 3)
    ]
    measurements = [measure(case, fs.Flux(), 1e-3, given={case.f: f}) for f in sources]
    improves(fs.Problem(case.model, measurements), 0.5)


def test_power_density():
    case = diffusion(12, penalty="h1", transform="log")
    power = fs.Field(case.a * ufl.dot(ufl.grad(case.u), ufl.grad(case.u)))
    improves(fs.Problem(case.model, measure(case, power, 5e-3)), 0.15)


def test_weights_discount_readings_and_missing_ones_are_left_out():
    case, points = diffusion(12, name="f", penalty="h1"), sensors(120)
    sigma = np.where(np.arange(120) % 3, 1e-4, 3e-2)
    values = measure(case, fs.Points(case.u, points), 1.0).values
    values += sigma * np.random.default_rng(0).choice([-1, 1], 120)

    def problem(points, values, **noise):
        return fs.Problem(case.model, fs.Measurement(fs.Points(case.u, points), values, **noise))

    unweighted = fs.solve(problem(points, values, noise=np.sqrt(np.mean(sigma**2))), truth=bump)
    assert improves(problem(points, values, sigma=sigma), 0.2).error < 0.3 * unweighted.error

    values[:20] = np.nan
    gaps = improves(problem(points, values, sigma=sigma), 0.2)
    fewer = improves(problem(points[20:], values[20:], sigma=sigma[20:]), 0.2)
    assert gaps.unknown.x.array == pytest.approx(fewer.unknown.x.array, rel=1e-5)


@pytest.mark.parametrize("penalty", ["lp", "h1", "tv", "sparse"])
def test_known_values_are_kept(penalty):
    def rim(x):
        return np.where(np.maximum(abs(x[0] - 0.5), abs(x[1] - 0.5)) > 0.4, bump(x), np.nan)

    case = diffusion(12, penalty=penalty, known=rim)
    result = improves(fs.Problem(case.model, experiments(case, [2e-3] * 3)), 0.3)
    known = rim(node_coordinates(case.a.function_space).T)
    assert (result.unknown.x.array == known)[np.isfinite(known)].all()


def test_a_transform_of_ones_own():
    def logistic(x):
        return 4 / (1 + np.exp(-x))

    transform = fs.Transform(
        lambda a: np.log(a / (4 - a)), logistic, lambda x: logistic(x) * (1 - logistic(x) / 4)
    )
    case = diffusion(12, penalty="h1", transform=transform)
    improves(fs.Problem(case.model, experiments(case, [1e-3] * 3)), 0.15)
