"""Unknowns that move an edge, a switch or a sensor, on meshes that do not follow them."""

import json

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import rod

import femsesop as fs
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._level_sets import LevelSets


def where(condition, inside=1.0, outside=0.0):
    return ufl.conditional(condition, inside, outside)


def numbers(mesh, **values):
    """A Constant for each value, and the list of their Unknowns."""
    constants = [fem.Constant(mesh, value) for value in values.values()]
    return *constants, [fs.Unknown(c, name=n) for c, n in zip(constants, values, strict=True)]


def body(shape, cells, degree=1):
    domain = fs.builtin_mesh(shape, cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    return domain, fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)


def check_derivatives(model, observation, **how):
    values = fs.predict(model, observation, **how)
    problem = fs.Problem(model, fs.Measurement(observation, 1.1 * values, 1e-3, **how))
    assert fs.taylor_test(problem).passed
    assert fs.adjoint_test(problem) < 1e-9


def wall(depth, contrast):
    """A unit flux crosses two layers. The upper one, from the depth on, conducts better."""
    domain, u, v, x = body("interval", 10)
    d, k, unknowns = numbers(domain.mesh, d=depth, k=contrast)
    form = where(x[0] < d, 1.0, k) * u.dx(0) * v.dx(0) * ufl.dx - v * domain.ds("right")
    return fs.Model(form, u, unknowns, [fs.Dirichlet(0.0, domain.facets("left"))])


@pytest.mark.parametrize("contrast", [1e-3, 1e3])
def test_a_layers_depth_is_exact_at_any_contrast(contrast):
    """The search starts on a vertex."""
    model, places = wall(0.5, 2 * contrast), np.array([0.8, 1.0])
    exact = 0.337 + (places - 0.337) / contrast
    data = fs.Measurement(fs.Points(model.state, places[:, None]), exact, 1e-7 * exact.max())
    found = fs.solve(fs.Problem(model, data), starts=1, mesh_error=False).estimates
    assert found["d"].value == pytest.approx(0.337, abs=1e-5)
    assert found["k"].value == pytest.approx(contrast, rel=1e-3)


def test_the_interval_of_a_depth_covers():
    """Of 40 draws, 38 should. Fewer than 35 would happen once in 70 times."""
    model, places, covered = wall(0.5, 50.0), np.array([0.6, 0.8, 1.0]), 0
    sensors, exact = fs.Points(model.state, places[:, None]), 0.337 + (places - 0.337) / 50
    for noisy in np.random.default_rng(0).normal(exact, 1e-4, (40, 3)):
        problem = fs.Problem(model, fs.Measurement(sensors, noisy, 1e-4))
        found = fs.solve(problem, starts=1, intervals="linear", mesh_error=False).estimates["d"]
        covered += found.lower < 0.337 < found.upper
    assert covered >= 35


@pytest.mark.parametrize(("start", "true", "note"), [(1.5, 0.3, "no edge"), (0.3, 0.03, "no cell")])
def test_a_shape_that_the_mesh_cannot_show_is_named(start, true, note):
    model = wall(start, 10.0)
    exact = true + (np.array([0.8, 1.0]) - true) / 10
    data = fs.Measurement(fs.Points(model.state, [[0.8], [1.0]]), exact, 1e-4)
    with pytest.warns(UserWarning) as caught:
        fs.solve(fs.Problem(model, data), starts=1, mesh_error=False)
    assert any("shape given by d" in str(w.message) and note in str(w.message) for w in caught)


SHAPES = {
    "box": (lambda x, a, b: where(ufl.max_value(abs(x[0] - 0.5), abs(x[1] - b)) < a), 4 * 0.21**2),
    "thin layer": (lambda x, a, b: where(abs(x[1] - b) < a / 100), 0.0042),
    "product": (lambda x, a, b: where(x[0] < a) * where(x[0] + x[1] >= b), 0.21 * 0.675),
    "or, not": (lambda x, a, b: where(ufl.Or(x[0] < a, ufl.Not(x[1] < b))), 1 - 0.79 * 0.43),
    "nested": (lambda x, a, b: where(x[1] < where(x[0] < a, b, 0.1)), 0.21 * 0.43 + 0.079),
}


@pytest.mark.parametrize("name", SHAPES)
def test_plane_edges_give_exact_areas_and_derivatives(name):
    domain, _, _, x = body("square", 5)
    (a, b, _), (shape, area) = numbers(domain.mesh, a=0.21, b=0.43), SHAPES[name]
    sets = LevelSets(
        branches := moving_branches(shape(x, a, b), [a, b]), domain.mesh, 2, domain.cells()
    )

    def total(*by):
        return sets.sizes @ sets.table(*by) @ [float(each) for each in branches.values]

    assert total() == pytest.approx(area, abs=1e-12)
    for each in (a, b):
        before, slope = total(), total(each)
        each.value += 1e-7
        assert (total() - before) / 1e-7 == pytest.approx(slope, abs=1e-5)


def inclusion(cells, contrast, radius=0.4, degree=1):
    """A round inclusion in a uniform field, with the closed form on the unit disk's rim."""
    domain, u, v, x = body("disk", cells, degree)
    c, R, k, unknowns = numbers(domain.mesh, c=np.zeros(2), R=radius, k=contrast)
    a = where(ufl.sqrt(ufl.dot(x - c, x - c)) < R, k, 1.0)
    form = a * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return fs.Model(form, u, unknowns, [fs.Dirichlet(x[0], domain.facets("all"))])


def apparent_radius(model, contrast):
    """That of the closed form which fits the potentials at r = 0.8."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    ring = 0.8 * np.c_[np.cos(angles), np.sin(angles)]
    amplitude = 2 * np.mean(fs.predict(model, fs.Points(model.state, ring)) * np.cos(angles))
    dipole = (amplitude - 0.8) / (1 / 0.8 - amplitude)
    return np.sqrt(dipole * (1 + contrast) / (1 - contrast))


@pytest.mark.parametrize("contrast", [1e-3, 10.0, 1e3])
def test_a_disks_radius_is_right_to_a_share_of_a_cell(contrast):
    for cells, share in [(16, 0.5), (64, 0.15)]:
        found = apparent_radius(inclusion(cells, contrast), contrast)
        assert found == pytest.approx(0.4, abs=share * 2 / cells)


def test_derivatives_by_a_disk():
    model = inclusion(10, 20.0, 0.43)
    model.unknowns[0].function.value[:] = 0.11, -0.07
    check_derivatives(model, fs.Points(model.state, [[0.8, 0.1], [-0.3, 0.6], [0.2, -0.7]]))


def test_a_ball_and_a_patch_of_the_boundary_in_three_dimensions():
    """With a unit reaction and no other outlet, the state's integral is the total source."""
    domain, u, v, x = body("cube", 7)
    R, w, unknowns = numbers(domain.mesh, R=0.33, w=0.27)
    ball = where(sum((x[k] - 0.5) ** 2 for k in range(3)) < R**2)
    form = (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v - ball * v) * ufl.dx
    model = fs.Model(form - where(x[1] < w) * v * domain.ds("left"), u, unknowns)
    assert fs.predict(model, fs.Integral(u)) == pytest.approx(4.18879 * 0.33**3 + 0.27, rel=0.005)
    check_derivatives(model, fs.Integral(u * where(x[2] < w)))


def test_the_edge_of_an_initial_value():
    r = rod(10, degree=1)
    p, unknowns = numbers(r.mesh, p=0.5)
    initial = where(ufl.SpatialCoordinate(r.mesh)[0] < p, 2.0)
    model = fs.Model(r.residual, r.u, unknowns, time=r.time(initial=initial, steps=4))
    data = fs.Measurement(fs.Mean(r.u), 2 * 0.234, 1e-4, times=0.1)
    found = fs.solve(fs.Problem(model, data), starts=1, mesh_error=False).estimates["p"]
    assert (found.value, found.std) == pytest.approx((0.234, 5e-5), rel=1e-3)


@pytest.mark.parametrize("place", ["equation", "source"])
@pytest.mark.parametrize("steps", [4, None])
def test_a_switch_time(place, steps):
    """An insulated rod holds all the heat since the switch. The search starts at a step's end."""
    r = rod(4, degree=1)
    p, unknowns = numbers(r.mesh, p=0.5)
    on = where(r.t > p, 3.0)
    residual = r.residual - on * r.v * ufl.dx if place == "equation" else r.residual
    sources = [fs.PointSource([0.3], on)] if place == "source" else []
    model = fs.Model(residual, r.u, unknowns, sources=sources, time=r.time(steps=steps))
    data = fs.Measurement(fs.Mean(r.u), 3 * (1 - 0.337), 3e-4, times=1.0)
    found = fs.solve(fs.Problem(model, data), starts=1, mesh_error=False).estimates["p"]
    assert (found.value, found.std) == pytest.approx((0.337, 1e-4), rel=1e-3)


def test_derivatives_in_time_by_a_layer_a_switch_of_the_boundary_and_a_sensor():
    r = rod(8, degree=2)
    d, p, s, unknowns = numbers(r.mesh, d=0.43, p=0.13, s=0.71)
    a = where(ufl.SpatialCoordinate(r.mesh)[0] < d, 1.0, 5.0)
    residual = (r.derivative * r.v + a * r.u.dx(0) * r.v.dx(0)) * ufl.dx
    held = fs.Dirichlet(where(r.t > p), r.domain.facets("left"))
    model = fs.Model(residual, r.u, unknowns, [held], time=r.time(steps=5))
    check_derivatives(model, fs.Points(r.u, [[s], [0.3]]), times=np.array([[0.3], [0.5]]))


def test_the_place_of_a_sensor():
    """The state is x (1 - x) f / 2. One sensor tells f, and the other then tells its own place."""
    domain, u, v, x = body("interval", 5, degree=2)
    f, s, unknowns = numbers(domain.mesh, f=1.0, s=0.1)
    form = (u.dx(0) * v.dx(0) - f * v) * ufl.dx
    model = fs.Model(form, u, unknowns, [fs.Dirichlet(0.0, domain.facets("all"))])
    data = fs.Measurement(fs.Points(u, [[0.5], [s]]), [0.25, 0.33 * 0.67], 1e-4)
    found = fs.solve(fs.Problem(model, data), starts=1).estimates["s"]
    assert found.value == pytest.approx(0.33, abs=1e-5)
    assert found.std == pytest.approx(1e-4 * np.hypot(1, 0.33 * 0.67 / 0.25) / 0.34, rel=1e-2)
    check_derivatives(model, fs.Points(s * x[0] * u * u.dx(0), [[s], [1 - s**2]]))


def test_edges_on_interior_facets_are_refused_if_they_move_and_else_named():
    domain, u, v, x = body("square", 3)
    p, unknowns = numbers(domain.mesh, p=0.4)

    def problem(edge):
        form = (u - p) * v * ufl.dx + where(x[0]("+") < edge) * ufl.avg(u * v) * ufl.dS
        return fs.Problem(fs.Model(form, u, unknowns), fs.Measurement(fs.Mean(u), 0.3, 1e-3))

    with pytest.raises(fs.InputError, match="holds the unknown p"):
        problem(p)
    with pytest.warns(UserWarning, match="cells do not follow .* size is off"):
        fs.solve(problem(0.4), starts=1, mesh_error=False)


def findings():
    """Readings and a fit with an edge in the cells, one on the boundary, and a moving sensor."""
    domain, u, v, x = body("square", 4)
    R, s, unknowns = numbers(domain.mesh, R=0.3, s=0.4)
    inside = ufl.sqrt((x[0] - 0.8) ** 2 + (x[1] - 0.45) ** 2) < R
    form = where(inside, 9.0, 1.0) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    form -= where(inside) * v * domain.ds("right")
    model = fs.Model(form, u, unknowns, [fs.Dirichlet(0.0, domain.facets("left"))])
    sensors = fs.Points(u, [[s, 0.6], [0.9, 0.1]])
    readings = fs.predict(model, sensors)
    problem = fs.Problem(model, fs.Measurement(sensors, 1.02 * readings, 1e-4))
    found = fs.solve(problem, starts=1, intervals="linear", mesh_error=False).estimates
    return [*readings, *(number for each in found.values() for number in (each.value, each.std))]


def test_three_ranks_give_the_same(mpirun):
    finished = mpirun(3, __file__)
    assert finished.returncode == 0, finished.stderr
    assert json.loads(finished.stdout) == pytest.approx(findings(), rel=1e-5)


if __name__ == "__main__":
    numbers_found = findings()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(numbers_found))
