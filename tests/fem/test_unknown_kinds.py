"""Constants, zones and Dirichlet values as unknowns; point sources; integrals as readings."""

from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.discrete._domain import Group


def halves(shape="square", cells=6):
    """A mesh with the cell tags "sand" (x < 1/2) and "clay", and the sides' usual tags."""
    plain = fs.builtin_mesh(shape, cells)
    mesh, dim = plain.mesh, plain.mesh.topology.dim
    x = dolfinx.mesh.compute_midpoints(mesh, dim, plain.cells())[:, 0]
    groups = [Group(dim - 1, t.number, t.name, plain.facets(t.name)) for t in plain.tags]
    groups += [Group(dim, 1, "sand", np.flatnonzero(x < 0.5))]
    groups += [Group(dim, 2, "clay", np.flatnonzero(x > 0.5))]
    return fs.Domain(mesh, groups)


def plate(cells=6):
    """-div(a grad u) = 0 with Dirichlet values g on the left, and an inflow on the right."""
    domain = halves(cells=cells)
    mesh = domain.mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, g = fem.Function(V, name="u"), ufl.TestFunction(V), fem.Function(V, name="g")
    a = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="a")
    a.x.array[:], g.x.array[:] = 1, 1
    inflow = fem.Constant(mesh, 1.0)
    residual = a * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx - inflow * v * domain.ds("right")
    dofs = {t: fem.locate_dofs_topological(V, 1, domain.facets(t)) for t in ("left", "top", "all")}
    zones = fs.Unknown(a, zones={k: domain.dx(k) for k in ("sand", "clay")}, transform="log")
    points = np.random.default_rng(0).random((30, 2))
    return SimpleNamespace(**locals(), sensors=fs.Points(u, points))


def assert_exact(model, *observations, **how):
    problem = fs.Problem(model, [fs.Measurement(each, 0.0, 1.0, **how) for each in observations])
    assert fs.adjoint_test(problem) < 1e-10
    assert 1.9 < fs.taylor_test(problem).order < 2.1


def every_kind_at_once():
    p = plate()
    x, mesh = ufl.SpatialCoordinate(p.mesh), p.mesh
    slope, wall, rate = fem.Constant(mesh, (0.5, 2.0)), fem.Constant(mesh, 3.0), p.inflow
    bcs = [
        fem.dirichletbc(p.g, p.dofs["left"]),
        fem.dirichletbc(wall, p.dofs["top"], p.V),
        fs.Dirichlet(ufl.dot(slope, x) * p.g**2, p.domain.facets("bottom")),
    ]
    unknowns = [p.zones, fs.Unknown(p.g, on=p.domain.ds(["left", "bottom"])), slope, wall, rate]
    model = fs.Model(p.residual, p.u, unknowns, bcs, sources=[fs.PointSource([0.1, 0.4], rate**2)])
    observations = [
        p.sensors,
        fs.Flux(p.domain.ds("left")),
        fs.TotalFlux(p.domain.ds("left")),
        fs.Mean(p.u, along=[[0.2, 0.1], [0.2, 0.6]]),
        fs.Integral(p.a * p.u**2, p.domain.dx("clay")),
    ]
    return model, observations, [fs.PointSource([0.7, 0.6], wall * rate)]


@pytest.mark.parametrize("index", range(5))
def test_every_kind_of_unknown_has_exact_derivatives_under_every_kind_of_reading(index):
    model, observations, sources = every_kind_at_once()
    assert_exact(model, observations[index], sources=sources)


@pytest.mark.slow
def test_ranks_agree(mpirun):
    runs = [mpirun(ranks, __file__) for ranks in (1, 3)]
    assert all(run.returncode == 0 for run in runs), runs[0].stderr + runs[1].stderr
    alone, shared = (np.array(run.stdout.split(), dtype=float) for run in runs)
    assert alone.size > 30
    np.testing.assert_allclose(shared, alone, rtol=1e-6)


def layered(points):
    return np.minimum(points[:, 0], 0.5) / 2 + np.maximum(points[:, 0] - 0.5, 0) / 5


def fit_zones():
    p = plate()
    model = fs.Model(p.residual, p.u, p.zones, [fem.dirichletbc(0.0, p.dofs["left"], p.V)])
    problem = fs.Problem(model, fs.Measurement(p.sensors, layered(p.points), 1e-6))
    return p, fs.solve(problem, truth={"sand": 2, "clay": 5})


def test_zones_are_found():
    p, result = fit_zones()
    assert result.converged
    assert result.error < 1e-4
    np.testing.assert_allclose(result.unknown.x.array[p.domain.cells("clay")], 5, rtol=1e-4)


@pytest.mark.parametrize("kind", ["constant", "real"])
def test_a_number_is_found_and_saved(kind, tmp_path):
    p = plate()
    k = fem.Constant(p.mesh, 1.0)
    if kind == "real":
        k = fem.Function(fem.functionspace(p.mesh, basix.ufl.real_element("triangle", ())))
        k.x.array[:] = 1
    residual = ufl.replace(p.residual, {p.a: k})
    unknown = fs.Unknown(k, name="k", transform="log")
    model = fs.Model(residual, p.u, unknown, [fem.dirichletbc(0.0, p.dofs["left"], p.V)])
    result = fs.solve(fs.Problem(model, fs.Measurement(p.sensors, p.points[:, 0] / 4, 1e-6)))
    found = result.unknown.value if kind == "constant" else result.unknown.x.array
    np.testing.assert_allclose(found, 4, rtol=1e-4)
    result.save(tmp_path, plots=False)
    assert '"k"' in (tmp_path / "summary.json").read_text()


def test_a_dirichlet_field_is_found():
    p = plate(12)
    unknown = fs.Unknown(p.g, penalty="h1", on=p.domain.ds("left"))
    model = fs.Model(p.residual, p.u, unknown, [fem.dirichletbc(p.g, p.dofs["left"])])
    x, y = p.points.T
    exact = 2 + x + np.cos(np.pi * y) * np.cosh(np.pi * (1 - x)) / np.cosh(np.pi)
    problem = fs.Problem(model, fs.Measurement(p.sensors, exact, 3e-3))
    result = fs.solve(problem, truth=lambda x: 2 + np.cos(np.pi * x[1]))
    assert result.converged
    assert result.error < 0.02


def test_the_later_dirichlet_condition_holds():
    p = plate()
    bcs = [fs.Dirichlet(1, p.domain.facets("left")), fem.dirichletbc(2.0, p.dofs["top"], p.V)]
    for order, expected in ((bcs, 2), (bcs[::-1], 1)):
        model = fs.Model(p.residual, p.u, p.a, order)
        assert fs.predict(model, fs.Points(p.u, [[0, 1]])) == pytest.approx(expected)


def test_integrals_and_means_have_their_closed_forms():
    p = plate()
    p.a.x.array[:] = 3
    x = ufl.SpatialCoordinate(p.mesh)
    model = fs.Model(p.residual, p.u, p.a, [fs.Dirichlet(2 * x[0] + x[1], p.domain.facets())])
    for observation, expected in [
        (fs.Integral(p.u, p.domain.dx("clay")), 1.0),
        (fs.Mean(p.u, p.domain.ds("top")), 2.0),
        (fs.Mean(p.u, along=[[0.25, 0], [0.25, 0.5]]), 0.75),
        (p.a * p.u.dx(0) * p.domain.ds("left"), 6.0),
        # Both corners also collect the flux of the next side.
        (fs.TotalFlux(p.domain.ds("left")), -6.0),
        (fs.TotalFlux(p.domain.ds(["left", "top"])), -3.0),
    ]:
        assert fs.predict(model, observation) == pytest.approx([expected])


def test_the_total_flux_balances_point_sources_and_inflow():
    p = plate()
    bcs = [fem.dirichletbc(0.0, p.dofs["left"], p.V)]
    model = fs.Model(p.residual, p.u, p.a, bcs, sources=fs.PointSource([0.05, 0.5], 2))
    meter, well = fs.TotalFlux(p.domain.ds("left")), fs.PointSource([0.6, 0.3], 4 * p.inflow)
    assert fs.predict(model, meter) == pytest.approx([-3])
    assert fs.predict(model, meter, sources=[well]) == pytest.approx([-7])
    data = [fs.Measurement(meter, [-3.0], 1.0), fs.Measurement(meter, [-7.0], 1.0, sources=[well])]
    level = fs.Points(p.u, [[0.5, 0.5]])  # Unlike the flux, it depends on the unknown.
    data.append(fs.Measurement(level, fs.predict(model, level), 1e-3))
    result = fs.solve(fs.Problem(model, data))
    assert result.residual < 1e-10
    assert result.factorizations == 1


def test_a_point_source_gives_the_greens_function():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    V, k = fem.functionspace(mesh, ("Lagrange", 1)), fem.Constant(mesh, 2.0)
    u, v = fem.Function(V), ufl.TestFunction(V)
    ends = fs.Dirichlet(0, fs.Domain(mesh).facets())
    well = fs.PointSource([0.3], 5)
    model = fs.Model(k * u.dx(0) * v.dx(0) * ufl.dx, u, k, [ends], sources=[well])
    x = np.array([0.125, 0.25, 0.5, 0.875])
    exact = 5 / 2 * np.minimum(x, 0.3) * (1 - np.maximum(x, 0.3))
    np.testing.assert_allclose(fs.predict(model, fs.Points(u, x[:, None])), exact)


def test_a_reaction_force_balances_a_point_force():
    domain = fs.builtin_mesh("square", 4)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    u, v, E = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain.mesh, 2.0)
    push = fem.Constant(domain.mesh, 0.1)
    residual = E * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx
    left = domain.facets("left")
    bcs = [fs.Dirichlet([0, 0], left), fs.Dirichlet(push**2, left, part=V.sub(1))]
    model = fs.Model(residual, u, [E, push], bcs, sources=[fs.PointSource([1, 0.6], [3, -1])])
    assert fs.predict(model, fs.TotalFlux(domain.ds("left"))) == pytest.approx([-3, 1])
    assert_exact(model, fs.Mean(u, domain.ds("right")))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda p: {"sources": [fs.PointSource([2, 0.5])]}, r"source at \(2, 0.5\) lies outside"),
        (lambda p: {"sources": [fs.PointSource([0.5, 0.5], p.g)]}, "not the field g"),
        (lambda p: {"seen": fs.TotalFlux(p.domain.ds("right"))}, "Dirichlet condition all over"),
        (lambda p: {"unknown": fs.Unknown(fem.Constant(p.mesh, 1.0), name="k")}, "unknown k"),
        (lambda p: {"unknown": fs.Unknown(p.g, zones={"sand": ufl.dx})}, "DG0"),
        (
            lambda p: {
                "unknown": fs.Unknown(p.a, zones={"sand": p.domain.dx("sand"), "b": ufl.dx})
            },
            '"sand" and "b" of a overlap',
        ),
    ],
)
def test_bad_input_is_named(attempt, message):
    p = plate(2)

    def state(unknown=p.a, seen=p.sensors, sources=()):
        bcs = [fem.dirichletbc(0.0, p.dofs["left"], p.V)]
        model = fs.Model(p.residual, p.u, unknown, bcs, sources=sources)
        fs.Problem(model, fs.Measurement(seen, 0.0, 1.0))

    with pytest.raises(fs.InputError, match=message):
        state(**attempt(p))


if __name__ == "__main__":
    model, observations, sources = every_kind_at_once()
    assert_exact(model, *observations, sources=sources)
    readings = [fs.predict(model, observations[k], sources=sources) for k in (0, 2, 3, 4)]
    _, result = fit_zones()
    assert result.error < 1e-4
    if MPI.COMM_WORLD.rank == 0:
        print(*np.concatenate(readings))
