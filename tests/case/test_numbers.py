"""Constants, zones, wells and meters in case files, against closed forms."""

import json
import shutil
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from scipy.optimize import least_squares

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.cli._main import main

ROD = """
[mesh]
shape = "interval"
cells = 40
estimate_error = false
regions = { sand = "x < 0.25", clay = "0.25 < x < 0.5" }
"""
X = np.linspace(0.05, 0.95, 19)


def sought(name, initial, truth, more='kind = "constant"'):
    return f'[[unknown]]\nname = "{name}"\ninitial = {initial}\ntruth = {truth}\n{more}\n'


def build(folder, text):
    (folder / "case.toml").write_text(text)
    return assemble(read_case(folder / "case.toml"))


def solve(folder, text, *options):
    (folder / "case.toml").write_text(text)
    arguments = ["solve", folder / "case.toml", "--out", folder / "out", "--no-plots", *options]
    status = main(list(map(str, arguments)))
    return status, json.loads((folder / "out/summary.json").read_text())


def assert_fits_like_scipy(estimates, residual, start):
    fit = least_squares(residual, start, x_scale="jac")
    deviations = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    for estimate, value, std in zip(estimates.values(), fit.x, deviations, strict=True):
        assert estimate["value"] == pytest.approx(value, abs=0.05 * std)
        assert estimate["std"] == pytest.approx(std, rel=0.02)


def write_readings(folder, values, sigma):
    noisy = values + sigma * np.random.default_rng(1).standard_normal(X.size)
    np.savetxt(folder / "u.csv", np.c_[X, noisy], delimiter=",", header="x,u", comments="")
    return noisy


def test_layers_and_a_wall_value_from_thermocouples_and_a_meter(tmp_path):
    def layers(sand, clay, wall):
        resistance = np.interp(X, [0, 0.25, 0.5, 1], np.cumsum([0, 0.25 / sand, 0.25 / clay, 0.25]))
        flux = wall / (0.25 / sand + 0.25 / clay + 0.25 + 1 / 4)
        return wall - flux * resistance, flux

    readings = write_readings(tmp_path, layers(5, 0.5, 30)[0], 0.05)
    text = f"""{ROD}
        [pde]
        boundary = [
            {{ on = "left", dirichlet = "wall" }},
            {{ on = "right", robin.coefficient = 4 }},
        ]
        [data]
        file = "u.csv"
        noise = 0.05
        reading = [
            {{ flux = "left", value = 28.9, sigma = 0.4 }},
            {{ flux = "right", value = -28.4, sigma = 0.2 }},
        ]
        {sought("a", 2, [5, 0.5], 'kind = "zones"')}
        zones = ["sand", "clay"]
        bounds = [[{{ region = "clay", value = 0.1 }}], [9, 8]]
        {sought("wall", 3, 30)}
    """

    def residual(values):
        u, flux = layers(*values)
        return np.r_[(u - readings) / 0.05, (flux - 28.9) / 0.4, (flux - 28.4) / 0.2]

    status, summary = solve(tmp_path, text)
    assert status == 0 and list(summary["estimates"]) == ["a[sand]", "a[clay]", "wall"]
    assert_fits_like_scipy(summary["estimates"], residual, [5, 0.5, 30])


def test_a_conductivity_that_depends_on_u_follows_kirchhoffs_transform(tmp_path):
    def exact(k, beta):
        potential = 20 + beta * 20**2 / 2 + 400 * X / k
        return (np.sqrt(1 + 2 * beta * potential) - 1) / beta

    readings = write_readings(tmp_path, exact(2, 0.05), 0.1)
    text = f"""{ROD}
        [pde]
        a = "k*(1 + beta*u)"
        boundary = [{{ on = "left", dirichlet = 20 }}, {{ on = "right", neumann = 400 }}]
        [data]
        file = "u.csv"
        noise = 0.1
        {sought("k", 20, 2, 'kind = "constant"\ntransform = "log"')}
        {sought("beta", 0.005, 0.05)}
    """
    status, summary = solve(tmp_path, text)
    assert status == 0
    assert_fits_like_scipy(summary["estimates"], lambda p: (exact(*p) - readings) / 0.1, [2, 0.05])


def test_radiation_alone_fixes_the_level(tmp_path):
    text = f"""{ROD}
        [pde]
        f = "power/2"
        boundary = [{{ on = "right", neumann = "5e-8*(300^4 - u^4)" }}]
        [data]
        points = [1]
        refine = 0
        {sought("power", 1, 4000)}
    """
    assert build(tmp_path, text).problem.data[0] == pytest.approx((300**4 + 4e10) ** 0.25)


def test_thiems_well_in_a_body_of_revolution(tmp_path):
    text = f"""
        [mesh]
        shape = "interval"
        upper = 100
        cells = 200
        towards = [0]
        finest = 0.01
        [pde]
        axisymmetric = true
        boundary = [{{ on = "right", dirichlet = 0 }}]
        source = [{{ at = 0, rate = "-pumped" }}]
        [data]
        points = "piezometers.csv"
        noise = 0
        refine = 0
        reading = [
            {{ flux = "right" }},
            {{ mean = "u" }},
            {{ integral = "u" }},
            {{ mean = "u", along = [0, 100] }},
        ]
        {sought("a", 1, 50)}
        {sought("pumped", 1, 700)}
    """
    (tmp_path / "piezometers.csv").write_text("name,r\nnear,1\nfar,30\n")
    heads, flux, mean, integral, along = build(tmp_path, text).problem.data
    unit = 700 / (2 * np.pi * 50)
    np.testing.assert_allclose(heads, unit * np.log([0.01, 0.3]), rtol=2e-3)
    assert flux == pytest.approx(700)
    np.testing.assert_allclose([mean, along, integral / (np.pi * 100**2)], -unit / 2, rtol=1e-3)


def test_a_flux_field_is_free_of_the_weight_of_revolution(tmp_path):
    text = f"""
        [mesh]
        shape = "interval"
        lower = 1
        upper = 3
        cells = 100
        [pde]
        axisymmetric = true
        boundary = [{{ on = "left", dirichlet = 0 }}, {{ on = "right", dirichlet = 1 }}]
        [data]
        quantity = "flux"
        on = "right"
        refine = 0
        {sought("a", 1, 5)}
    """
    flux = np.nanmax(build(tmp_path, text).problem.data[0].x.array)
    assert flux == pytest.approx(5 / (3 * np.log(3)), rel=1e-4)


def test_wells_share_a_factorisation_and_replace_the_common_one_at_their_place(tmp_path):
    wells = X[:16].round(2).tolist()
    text = f"""{ROD}
        [pde]
        boundary = [{{ on = "all", dirichlet = 0 }}]
        source = [{{ at = 0.05, rate = 3 }}]
        [data]
        points = [0.9]
        refine = 0
        {sought("a", 2, 2)}
    """ + "".join(f"[[experiment]]\nsource = [{{ at = {x}, rate = -1 }}]\n" for x in wells)
    problem = build(tmp_path, text).problem
    exact = [(3 * 0.05 * (x != 0.05) - x) * 0.1 / 2 for x in wells]
    np.testing.assert_allclose(np.ravel(problem.data), exact, atol=1e-12)
    assert fs.solve(problem, max_iterations=0).factorizations == 1


def test_experiments_and_pieces_choose_their_own_formulas(tmp_path):
    text = f"""{ROD}
        [pde]
        a = [
            {{ value = 1 }},
            {{ where = "x > 0.5", value = "2*v[0]" }},
            {{ region = "sand", value = 4 }},
        ]
        boundary = [{{ on = "left", dirichlet = "v[1]" }}, {{ on = "right", neumann = 1 }}]
        [data]
        points = [1]
        refine = 0
        noise = 0
        [[experiment]]
        [[experiment]]
        boundary = [{{ on = "left", dirichlet = 7 }}, {{ on = "right", neumann = "v[1]^2" }}]
        [[experiment]]
        boundary = [{{ on = "left", dirichlet = "-v[0]" }}, {{ on = "right", neumann = 2 }}]
        {sought("v", [1, 1], [5, 3])}
    """
    problem, resistance = build(tmp_path, text).problem, 0.25 / 4 + 0.25 + 0.5 / 10
    exact = np.array([3, 7, -5]) + resistance * np.array([1, 9, 2])
    np.testing.assert_allclose(np.ravel(problem.data), exact)
    assert fs.taylor_test(problem).passed and fs.adjoint_test(problem) < 1e-10
    assert fs.solve(problem, mesh_error=True).mesh_error < 1e-10  # u is piecewise linear


# u = 2x + y, whatever the matrix is.
PLATE = f"""
    [mesh]
    shape = "square"
    cells = 6
    regions.all_of_it = 1
    [pde]
    a = [["k", 1], [1, "2*a"]]
    boundary = [{{ on = "all", dirichlet = "g" }}]
    [data]
    points = [[0.3, 0.6]]
    noise = 0
    refine = 0
    reading = [
        {{ flux = "right" }},
        {{ flux = "top" }},
        {{ mean = "u", along = [[0.5, 0], [0.5, 1]] }},
    ]
    {sought("k", 1, 3)}
    {sought("a", 1, 2, 'kind = "zones"\nzones = "all_of_it"')}
    {sought("g", '"x*y"', '"2*x + y"', "")}
"""


def test_a_matrix_and_a_dirichlet_field_on_any_number_of_ranks(tmp_path, mpirun):
    built = check_plate(tmp_path)
    assert built.problem.compiled.supports[2].weights.size == 24  # the boundary's nodes
    done = mpirun(3, __file__, tmp_path)
    assert done.returncode == 0, done.stderr


def check_plate(folder):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "case.toml").write_text(PLATE)
    built = assemble(read_case(folder / "case.toml"))
    np.testing.assert_allclose(np.ravel(built.problem.data), [1.2, 3 * 2 + 1, 2 + 4, 1.5])
    assert fs.taylor_test(built.problem).passed and fs.adjoint_test(built.problem) < 1e-10
    return built


def test_simulate_gives_single_readings_with_their_noise(tmp_path, capsys):
    text = f"""{ROD}
        [pde]
        boundary = [{{ on = "left", dirichlet = 0 }}, {{ on = "right", dirichlet = 2 }}]
        [data]
        reading = [{{ flux = "right", value = 0, sigma = 0.25 }}]
        {sought("a", 1, 3)}
    """
    (tmp_path / "case.toml").write_text(text)
    assert main(["simulate", str(tmp_path / "case.toml"), "--out", str(tmp_path / "u.csv")]) == 0
    value = float(np.genfromtxt(tmp_path / "u.csv", delimiter=",", names=True)["value"])
    assert abs(value - 6) == pytest.approx(0.25)
    assert f"reading 1 has value = {value}" in capsys.readouterr().out
    measured = text.replace("value = 0", f"value = {value}")
    assert solve(tmp_path, measured + "[method]\nmax_iterations = 0")[0] == 1
    status, summary = solve(tmp_path, measured, "--resume")
    assert status == 0 and summary["estimates"]["a"]["value"] == pytest.approx(value / 2, abs=5e-3)


def test_a_released_checkpoint_resumes_to_the_released_result(tmp_path):
    released = Path(__file__).with_name("released")
    (tmp_path / "out").mkdir()
    shutil.copy(released / "checkpoint.h5", tmp_path / "out")
    text = (released / "case.toml").read_text().replace("max_iterations = 2", "")
    text = text.replace('name = "c"', 'name = "c"\nkind = "field"')
    status, summary = solve(tmp_path, text, "--resume")
    assert (status, summary["iterations"]) == (0, 5)
    assert summary["relative_error"] == pytest.approx(0.08622264, rel=1e-5)


if __name__ == "__main__":
    check_plate(Path(sys.argv[1]))
