"""What ``Result.save`` and ``Result.plot`` produce, and reading it back."""

import csv
import json

import dolfinx
import numpy as np
import pytest
import pyvista
from models import bump, diffusion, field, measure, sensors
from PIL import Image

import femsesop as fs
from femsesop.core import Linearization
from femsesop.io.records._record import read_record


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, case = tmp_path_factory.mktemp("result"), diffusion(name="c")
    observations = fs.Points(case.u, sensors(20)), fs.Flux(case.domain.ds("left")), fs.Field(case.u)
    problem = fs.Problem(case.model, [measure(case, each, 1e-4) for each in observations])
    result = fs.solve(problem, truth=bump, checkpoint=folder / "checkpoint.h5", iterates=folder)
    result.save(folder, plots=False)
    return folder, problem, result


def test_vtk_reads_the_fields(run):
    folder, _, result = run
    grid = pyvista.read(folder / json.loads((folder / "summary.json").read_text())["fields"])
    order = np.lexsort(grid.points.round(9).T)
    own = np.lexsort(result.unknown.function_space.tabulate_dof_coordinates().round(9).T)
    expected = {
        "c": result.unknown,
        "u": result.states[0],
        "c_sensitivity": result.sensitivity()[0],
    }
    for name, function in expected.items():
        np.testing.assert_allclose(grid[name][order], function.x.array[own])
    np.testing.assert_allclose(grid["c_initial"], 1)
    np.testing.assert_allclose(grid["c_truth"], bump(grid.points.T))
    np.testing.assert_allclose(grid["c_error"], grid["c"] - grid["c_truth"], atol=1e-14)
    np.testing.assert_allclose(grid["misfit"], grid["u"] - grid["data"], atol=1e-14)


def test_summary_and_tables(run):
    folder, problem, result = run
    summary = json.loads((folder / "summary.json").read_text())
    for key in ("status", "iterations", "linearizations", "solves", "residual", "noise"):
        assert summary[key] == getattr(result, key)
    assert (summary["relative_error"], summary["dofs"], summary["ranks"]) == (result.error, 81, 1)
    assert list(summary["seconds"]) == ["setup", "solve", "mesh_error", "output"]
    for row, iteration in zip(rows(folder / "history.csv"), result.history, strict=True):
        assert tuple(map(float, row["step_sizes"].split())) == iteration.step_sizes
        assert float(row["bregman_distance"]) == iteration.bregman_distance
    fit = np.genfromtxt(folder / "fit.csv", delimiter=",", names=True)
    points, flux = (fit[fit["experiment"] == number] for number in (1, 2))
    np.testing.assert_array_equal([points["x"], points["y"]], sensors(20).T)
    np.testing.assert_array_equal(points["measured"], problem.data[0])
    np.testing.assert_array_equal(points["predicted"], result.predicted[0])
    np.testing.assert_allclose(flux["y"], np.arange(1, 8) / 8)
    assert len(fit) == 27


def test_the_series_runs_from_the_initial_value_to_the_result(run):
    folder, _, result = run
    reader = pyvista.get_reader(folder / "iterates.pvd")
    assert reader.time_values == list(range(result.iterations + 1))
    np.testing.assert_allclose(reader.read()[0]["c"], 1)
    reader.set_active_time_value(result.iterations)
    np.testing.assert_array_equal(reader.read()[0]["c"], pyvista.read(folder / "fields.vtu")["c"])


def test_a_result_is_the_next_initial_value_on_any_mesh(run):
    folder, _, result = run
    same = fs.read_function(folder, space=result.unknown.function_space)
    np.testing.assert_allclose(same.x.array, result.unknown.x.array, atol=1e-12)
    finer = diffusion(16, name="c").V
    x = finer.tabulate_dof_coordinates()
    by_vtk = pyvista.PolyData(x).sample(pyvista.read(folder / "fields.vtu"), tolerance=1e-9)["u"]
    np.testing.assert_allclose(fs.read_function(folder, "u", space=finer).x.array, by_vtk)
    with pytest.raises(fs.InputError, match="1 components, not 2"):
        fs.read_function(folder, space=dolfinx.fem.functionspace(finer.mesh, ("P", 1, (2,))))


def test_nothing_is_overwritten_silently(run, tmp_path):
    folder, problem, result = run
    with pytest.raises(fs.InputError, match=r"earlier run \(summary.json\).*overwrite=True"):
        result.save(folder)
    with pytest.raises(fs.InputError, match=r"earlier run \(iterates.pvd\)"):
        fs.solve(problem, iterates=folder)
    for name in ("surface.png", "iterates.pvd", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    with pytest.raises(fs.InputError, match=r"surface\.png"):
        result.save(tmp_path)
    result.save(tmp_path, plots=False, overwrite=True)
    names = {"summary.json", "fields.vtu", "history.csv", "fit.csv", "notes.txt"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_plot(run, tmp_path):
    figure = run[2].plot(tmp_path / "a.png")
    assert len([image for axes in figure.axes for image in axes.images]) == 3
    assert Image.open(tmp_path / "a.png").format == "PNG"
    with pytest.raises(fs.InputError, match="must end in"):
        run[2].plot(tmp_path / "a.txt")


@pytest.mark.parametrize(("on", "abscissa"), [("right", "y"), ("all", "angle")])
def test_an_unknown_on_a_boundary_is_drawn_along_it(tmp_path, on, abscissa):
    case = diffusion(4, degree=2)
    ds = case.domain.ds(on)
    residual = case.residual - case.f * case.residual.arguments()[0] * ds
    case.model, case.unknown = (
        fs.Model(residual, case.u, fs.Unknown(case.f, on=ds), case.bcs),
        case.f,
    )
    result = fs.solve(fs.Problem(case.model, measure(case, fs.Field(case.u), 1e-2)), truth=bump)
    truth, found, _ = result.plot().axes[:3]
    assert found.get_xlabel().startswith(abscissa)
    y, values = truth.lines[0].get_data()
    assert len(y) == len(found.lines[0].get_xdata()) == {"right": 5, "all": 16}[on]
    if on == "right":
        np.testing.assert_allclose(values, bump([1, y]))
        # The stored grid is P2, like the state; the NaN inside must not spread to the boundary.
        result.save(tmp_path, plots=False)
        grid = pyvista.read(tmp_path / "fields.vtu")
        np.testing.assert_array_equal(np.isfinite(grid["f_truth"]), grid.points[:, 0] > 0.99)


class Doubling(fs.CustomModel):
    """Twice its unknowns, with a state on a mesh of its own."""

    def __init__(self, unknowns, states):
        super().__init__(unknowns)
        self.states = lambda values: states

    def linearize(self, values):
        ends = np.cumsum([each.size for each in values])[:-1]
        return Linearization(
            2 * np.concatenate(values),
            lambda changes: 2 * np.concatenate(changes),
            lambda w: np.split(2 * w, ends),
        )


def test_parameters_alone(tmp_path):
    measurement = fs.Measurement(fs.Output(), [2, 4, 8], noise=1e-9)
    result = fs.solve(fs.Problem(Doubling(np.ones(3), []), measurement), iterates=tmp_path)
    result.save(tmp_path)
    summary = read_record(tmp_path).summary
    assert summary["parameters"]["parameters"] == pytest.approx([1, 2, 4])
    assert summary["fields"] is None
    assert "[1, 2, 4]" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(result.plot().axes) == 1


def test_equal_names_and_several_meshes(tmp_path):
    V, other = diffusion(2).V, diffusion(3).V
    model = Doubling([field(V, 1.0), field(V, 1.0), np.ones(1)], [field(other, 7.0)])
    values = np.repeat([4.0, 6.0, 8.0], [9, 9, 1])
    fs.solve(fs.Problem(model, fs.Measurement(fs.Output(), values, 1e-9))).save(
        tmp_path, plots=False
    )
    for name, value in {"f": 2, "f_2": 3, "state": 7}.items():
        np.testing.assert_allclose(fs.read_function(tmp_path, name).x.array, value)
    assert pyvista.read(tmp_path / "fields_2.vtu").n_points == 16
