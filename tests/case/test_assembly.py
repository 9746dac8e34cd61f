"""Each key of a case file has the effect that the manual gives it."""

import numpy as np
import pytest
from case.cases import boundary, write_case

import femsesop as fs
from femsesop.case.schema._settings import defining, settings
from femsesop.case.translation._assemble import assemble, read_case

POINTS = [[0.2, 0.3], [0.9, 0.6], [0.55, 0.95], [0.0, 0.4]]
X, Y = np.transpose(POINTS)
SENSORS = f"[data]\nnoise = 0\nrefine = 0\npoints = {POINTS}\n"


@pytest.fixture
def build(tmp_path):
    return lambda **changes: assemble(read_case(write_case(tmp_path, **changes)))


def unknown(name, truth, initial=1):
    return f'[unknown]\nname = "{name}"\ninitial = {initial}\ntruth = "{truth}"\n'


def nodal(function):
    return function.function_space.tabulate_dof_coordinates().T, function.x.array


def test_every_term_and_condition_reproduces_a_quadratic_state(build):
    # u = x² + xy + 1, with a = 1 + x, b = (y, 2) and c = 3.
    u, ux, uy = "(x^2 + x*y + 1)", "(2*x + y)", "x"
    built = build(
        pde=f'[pde]\ndegree = 2\na = "1 + x"\nb = ["y", 2]\n'
        f'f = "-{ux} - 2*(1 + x) + y*{ux} + 2*{uy} + 3*{u}"',
        boundary=boundary("left", f'dirichlet = "{u}"')
        + boundary(["top", 3], f'neumann = "(1 + x)*{uy}*(2*y - 1)"')
        + boundary(
            "right", f'robin = {{coefficient = 4, ambient = 5, value = "2*{ux} + 4*({u} - 5)"}}'
        ),
        unknown=unknown("c", 3),
        data=SENSORS,
    )
    np.testing.assert_allclose(built.problem.data[0], X**2 + X * Y + 1, atol=1e-10)


def test_pure_neumann_state_has_zero_mean_and_experiments_their_own_inflow(build):
    inflow = (
        '[[experiment]]\nboundary = [{{on = "{}", neumann = 2}}, {{on = "{}", neumann = -2}}]\n'
    )
    built = build(
        pde="",
        boundary="",
        unknown=unknown("a", 4),
        data=SENSORS + inflow.format("right", "left") + inflow.format("top", "bottom"),
    )
    np.testing.assert_allclose(built.problem.data, [(X - 0.5) / 2, (Y - 0.5) / 2], atol=1e-10)


def test_pieces_make_layers_and_experiments_their_own_dirichlet_values(build):
    built = build(
        pde='[pde]\na = [{ value = 1 }, { where = "x > 0.5", value = 3 }]',
        boundary=boundary("left", "dirichlet = 0") + boundary("right", "dirichlet = 2"),
        unknown=unknown("c", 0),
        data=SENSORS + '[[experiment]]\n[[experiment]]\nboundary = [{on = "right", dirichlet = 4}]',
    )
    layered = np.where(X < 0.5, 3 * X, 1 + X)
    np.testing.assert_allclose(built.problem.data, [layered, 2 * layered], atol=1e-10)


def test_pieces_follow_cell_tags(tmp_path, build):
    (tmp_path / "two.mesh").write_text(
        "MeshVersionFormatted 2\nDimension 2\nVertices 4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
        "Triangles 2\n1 2 3 7\n1 3 4 8\nEnd\n"
    )
    built = build(
        mesh='[mesh]\nfile = "two.mesh"\nrefine = 2',
        unknown='[unknown]\nname = "c"\ninitial = 1\ndegree = 0\n'
        'truth = [{ region = 7, value = 5 }, { region = "8", value = "y" }]',
        data="+region = 8",
    )
    (x, y, _), truth = nodal(built.truth[0])
    np.testing.assert_allclose(truth, np.where(x > y, 5, y))
    (x, y, _), data = nodal(built.problem.data[0])
    np.testing.assert_array_equal(np.isnan(data), x > y + 1e-9)


@pytest.mark.parametrize(
    ("keys", "observed", "expected"),
    [
        ('where = "x < 0.5"', lambda x, y: x < 0.51, lambda x, y: 2 * x + y),
        (
            'on = "top"\nwhere = "x > 0.5"',
            lambda x, y: (y > 0.99) & (x > 0.49),
            lambda x, y: 2 * x + y,
        ),
        (
            'quantity = "flux"\non = "right"',
            lambda x, y: (x > 0.99) & (abs(y - 0.5) < 0.49),
            lambda x, y: 6,
        ),
        ('quantity = "a*(ux^2 + uy^2)"', lambda x, y: x < 2, lambda x, y: 15),
    ],
)
def test_observed_quantity_and_place(build, keys, observed, expected):
    built = build(
        pde="",
        boundary=boundary("all", 'dirichlet = "2*x + y"'),
        unknown=unknown("a", 3),
        data=f"[data]\nnoise = 0\n{keys}",
    )
    (x, y, _), data = nodal(built.problem.data[0])
    np.testing.assert_allclose(data, np.where(observed(x, y), expected(x, y), np.nan), atol=1e-9)


def test_two_unknowns_from_experiments_with_their_own_sources(build):
    each = '[[unknown]]\nname = "{}"\ninitial = 1\ntruth = "{}"\npenalty = "h1"\nscale = {}\n'
    built = build(
        unknown=each.format("a", "1 + 0.5*x", 0.2) + each.format("c", "1 + 4*y", 2),
        data="[data]\nnoise = 1e-4\nrefine = 0\n"
        '[[experiment]]\nf = "20*(x - 0.5)"\n[[experiment]]\nf = 10\nnoise = 2e-4\n[[experiment]]',
    )
    result = fs.solve(built.problem, truth=built.truth)
    assert result.converged and [each.name for each in result.unknowns] == ["a", "c"]
    assert result.error < 0.3 * result.history[0].error


def test_bounds_and_known_values_hold(build):
    prior = '+bounds = ["1 + y", 6]\nknown = [{ where = "x < 0.2", value = 3 }]'
    built = build(unknown=prior, data="[data]\nnoise = 1e-3")
    (x, y, _), c = nodal(fs.solve(built.problem, max_iterations=4).unknown)
    assert np.all(c >= 1 + y) and c.max() == 6
    np.testing.assert_array_equal(c[x < 0.2], 3)


@pytest.mark.parametrize(
    ("keys", "method", "transform", "least"),
    [("", "", "log", -np.inf), ('transform = "none"', "", None, 0), ("", "ctc = 0.2", None, 0)],
)
def test_diffusivity_is_kept_positive(build, keys, method, transform, least):
    built = build(unknown=unknown("a", 2) + keys, more=f"[method]\n{method}")
    [sought] = built.problem.model.unknowns
    assert (sought.transform, sought.valid) == (transform, (least, np.inf))


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ("max_iterations = 9", fs.AdaptiveSesop()),
        ("kaczmarz = true", fs.AdaptiveSesop(kaczmarz=True)),
        ('name = "adaptive"\ndirections = 9', fs.AdaptiveSesop(9)),
        ("directions = 3", fs.Sesop(3)),
        ("ctc = 0.2", fs.Sesop(2, 0.2)),
        ('name = "landweber"\ndirections = 1\nctc = 0', fs.Landweber(ctc=0)),
    ],
)
def test_method(tmp_path, keys, method):
    assert read_case(write_case(tmp_path, more=f"[method]\n{keys}")).method.build() == method


def test_missing_readings_are_counted_and_sigma_sets_the_noise(tmp_path, build):
    (tmp_path / "r.csv").write_text("x,y,u,sigma\n.1,.2,1,.5\n.3,.4,,.5\n.5,.6,2,.25\nMean,,1.5,\n")
    built = build(data='+file = "r.csv"')
    [measurement] = built.problem.measurements
    assert (measurement.noise, list(measurement.sigma)) == (1, [0.5, 0.25])
    assert "1 of 3 readings in r.csv are missing." in built.notes
    assert "r.csv, line 5: left out, as statistics" in built.notes[0]
    assert "The sigma column makes the noise level 1, not 0.005." in built.notes


def test_sensor_files_are_read_by_column_name(tmp_path, build):
    (tmp_path / "s.csv").write_text("Y;name;X\n0,25;first;0,5\n0,75;second;0,125\n")
    built = build(data='[data]\nnoise = 0\nformula = "x + 10*y"\npoints = "s.csv"')
    np.testing.assert_allclose(built.problem.data[0], [3, 7.625])


def test_truth_does_not_touch_a_reconstruction_from_other_data(build):
    data = '[data]\nnoise = 1e-3\nformula = "1 - x*(1 - x)*y*(1 - y)"'
    runs = [build(unknown=unknown("c", truth), data=data) for truth in (1, "50*x")]
    first, second = (fs.solve(each.problem, truth=each.truth, max_iterations=3) for each in runs)
    np.testing.assert_array_equal(first.unknown.x.array, second.unknown.x.array)


@pytest.mark.parametrize("quantity", ["u", "c*u"])
def test_large_meshes_get_coarser_ones(build, quantity):
    changes = {
        "mesh": '[mesh]\nshape = "square"\ncells = 40\nrefine = 2',
        "data": f'+refine = 0\nquantity = "{quantity}"',
    }
    built = build(**changes)
    assert [each.mesh.geometry.x.shape[0] for each in built.problem.coarse] == [41**2]
    result = fs.solve(built.problem, truth=built.truth)
    assert result.converged and result.history[1].level == 1
    assert result.error < 0.5 * result.history[0].error
    assert build(**changes | {"mesh": changes["mesh"] + "\ncoarse = false"}).problem.coarse == []


def test_a_moved_case_with_more_iterations_is_the_same_case(tmp_path):
    def defined(name, **changes):
        (folder := tmp_path / name).mkdir()
        (folder / "r.csv").touch()
        case = read_case(write_case(folder, data='+file = "r.csv"', **changes))
        return defining(settings(case, folder))

    first = defined("first")
    assert first == defined("second", more="[method]\nmax_iterations = 7")
    assert first != defined("third", pde="+a = 2")
