"""Each command, as a user runs it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from case.cases import write_case

from femsesop.io.records._record import read_record

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/case-file.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def history(folder):
    return np.atleast_1d(columns(Path(folder, "history.csv")))


def test_init_solve_and_plot(femsesop):
    assert femsesop("init", "spot").status == 0
    assert "--overwrite" in femsesop("init", "spot").err
    done = femsesop("solve", "spot/case.toml", "--no-plots", "--iterates")
    assert done.status == 0 and "iteration   1  residual" in done.out
    folder = Path("results/spot")
    assert history(folder)["error"][-1] < 0.05 and not list(folder.glob("*.png"))
    record = read_record(folder)
    arrays = record.fields.arrays
    is_held = (arrays["c_lower"] <= arrays["c_truth"]) & (arrays["c_truth"] <= arrays["c_upper"])
    assert is_held.mean() > 0.9 and not record.summary["warnings"]
    assert record.summary["solves"] < 300
    assert femsesop("plot", folder).status == 0
    for name in ("report.html", "reconstruction.png", "iterates.pvd", "iterates.gif"):
        assert (folder / name).stat().st_size


def test_annulus(solved, test_data):
    assert solved(test_data / "annulus/case.toml")["relative_error"] <= 0.08


@pytest.mark.parametrize("block", BLOCKS, ids=range(len(BLOCKS)))
def test_cases_of_the_manual(femsesop, solved, block):
    Path("case.toml").write_text(block, encoding="utf-8")
    if file := re.search(r'^file = "(.*)"', block, re.MULTILINE):
        assert femsesop("simulate", "case.toml", "--out", file[1]).status == 0
    assert solved("case.toml")["relative_error"] < 0.5 * history("out")["error"][0]


@pytest.mark.parametrize(
    "case",
    # The others need measured data or are large, and have tests of their own.
    [
        path
        for path in sorted(ROOT.glob("demos/cases/*.toml"))
        if b"truth" in path.read_bytes() and path.stem != "damage"
    ],
    ids=lambda path: path.stem,
)
@pytest.mark.slow
def test_demo_cases(solved, case):
    assert solved(case)["relative_error"] < 0.6 * history("out")["error"][0]


def test_manual_lists_every_option(femsesop):
    for row in re.findall(r"^\| `femsesop (\w+)(.*)", MANUAL, re.MULTILINE):
        options = set(re.findall(r"--[a-z-]+", femsesop(row[0], "--help").out)) - {"--help"}
        assert options == set(re.findall(r"--[a-z-]+", row[1]))


def test_check(femsesop, tmp_path, monkeypatch):
    done = femsesop("check", write_case(tmp_path))
    assert done.status == 0 and "order 2.0" in done.out and "Adjoint test passed" in done.out
    monkeypatch.setattr("femsesop.adjoint_test", lambda problem: 1e-3)
    done = femsesop("check", "case.toml")
    assert done.status == 1 and "Adjoint test FAILED" in done.out


def test_warnings_are_notes_and_come_once(femsesop, tmp_path):
    case = write_case(tmp_path, data="[data]", more='[petsc]\nksp_tipe = "cg"')
    for command in (
        "solve --no-plots --out out",
        "solve --no-plots --out out --overwrite",
        "check",
    ):
        done = femsesop(*command.split(), case)
        assert (done.status, done.err) == (0, "")
        assert done.out.count("Note: PETSc did not use these options: ksp_tipe") == 1
        assert done.out.count("Note: No noise is added") == 1
    warnings = json.loads(Path("out/summary.json").read_text())["warnings"]
    assert len(set(warnings)) == len(warnings)
    assert sum("ksp_tipe" in each or "No noise" in each for each in warnings) == 2


def test_mesh(femsesop):
    facts = json.loads(femsesop("mesh", ROOT / "meshes/lshape.msh", "--json").out)
    text = femsesop("mesh", ROOT / "meshes/lshape.msh").out
    assert facts["dimension"] == 2 and facts["tags"]
    assert re.search(rf"cells +{facts['cells']}\n", text)
    assert all(tag["name"] in text for tag in facts["tags"])


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("u.vtu", ""),
        ("u.vtu", 'on = "top"'),
        ("u.csv", "points = [[0.3, 0.4], [0.6, 0.5], [0.5, 0.8]]"),
        (
            "u.csv",
            "points = [[0.3, 0.4]]\n[[experiment]]\n[[experiment]]\nf = 3\npoints = [[0.6, 0.5]]",
        ),
    ],
)
def test_simulated_files_give_the_result_of_simulated_data(femsesop, solved, tmp_path, file, data):
    walls = '[[pde.boundary]]\non = "left"\ndirichlet = 1'
    direct = write_case(tmp_path, boundary=walls, data="+" + data)
    assert femsesop("simulate", direct, "--out", file).status == 0
    assert "--overwrite" in femsesop("simulate", direct, "--out", file).err
    data = re.sub("points = .*", "", data)
    from_file = write_case(tmp_path, "file.toml", boundary=walls, data=f'+file = "{file}"\n{data}')
    first, second = solved(direct), solved(from_file)
    assert first["iterations"] == second["iterations"] > 0
    assert first["relative_error"] == pytest.approx(second["relative_error"], abs=1e-8)


def test_simulated_readings_have_the_stated_noise_and_keep_their_sensors(femsesop, tmp_path):
    keys = '[data]\nfile = "u.csv"\nnoise = 0.01\nnorm = 3'
    constant = '[unknown]\nname = "c"\ninitial = 2\ntruth = 1'  # so that u = 1
    case = write_case(tmp_path, unknown=constant, data=keys)
    assert femsesop("simulate", case, "--out", "u.csv").status == 0
    noise = columns("u.csv")["u"] - 1
    assert len(noise) == 13**2 and np.mean(np.abs(noise) ** 3) == pytest.approx(0.01**3)
    Path("u.csv").write_text("x,y,u,sigma\n0.1,0.2,7,0.5\n0.3,0.4,7,0.001\n")
    assert femsesop("simulate", case, "--out", "again.csv").status == 0
    again = columns("again.csv")
    assert again["x"].tolist() == [0.1, 0.3]
    assert np.mean(np.abs((again["u"] - 1) / again["sigma"]) ** 3) == pytest.approx(1)


def test_simulate_says_when_it_adds_no_noise(femsesop, tmp_path):
    case = write_case(tmp_path, data='[data]\nnoise = "auto"\nformula = 1')
    assert "No noise is added" in femsesop("simulate", case, "--out", "u.csv").out


def test_a_file_in_place_of_a_folder_is_named(femsesop, tmp_path):
    case = write_case(tmp_path)
    for command in ("init", "plot"):
        done = femsesop(command, case)
        assert done.status == 2 and "it is a file" in done.err


def test_data_from_another_mesh_and_a_result_as_the_initial_value(femsesop, solved, tmp_path):
    fine = write_case(
        tmp_path, mesh='[mesh]\nshape = "square"\ncells = 17', data="[data]\nnoise = 0"
    )
    assert femsesop("simulate", fine, "--out", "u.vtu").status == 0
    data = '[data]\nfile = "u.vtu"\nnoise = 2e-3'
    first = solved(write_case(tmp_path, data=data), "first")
    restart = write_case(tmp_path, data=data)
    restart.write_text(restart.read_text().replace("initial = 2", 'initial = "first"'))
    second = solved(restart, "second")
    assert first["iterations"] > 0 == second["iterations"]
    assert second["relative_error"] == pytest.approx(first["relative_error"])


@pytest.mark.parametrize("keys", ["", '[method]\nstopping = "statistical"'])
def test_unknown_noise_level(femsesop, solved, tmp_path, keys):
    mesh = '[mesh]\nshape = "square"\ncells = 30'
    assert femsesop("simulate", write_case(tmp_path, mesh=mesh), "--out", "u.csv").status == 0
    summary = solved(write_case(tmp_path, mesh=mesh, data='[data]\nfile = "u.csv"', more=keys))
    assert summary["noise"] == pytest.approx(5e-3, rel=0.15) and summary["relative_error"] < 0.3


def test_unfinished_run_is_kept_protected_and_resumed(femsesop, solved, tmp_path):
    def case(limit, **changes):
        return write_case(
            tmp_path, more=f"[method]\nctc = 0.1\nmax_iterations = {limit}", **changes
        )

    whole = solved(case(99), "whole")
    arguments = "solve", "case.toml", "--out", "out", "--no-plots"
    case(1)
    assert femsesop(*arguments).status == 1
    before = Path("out/summary.json").read_text()
    assert json.loads(before)["status"] == "max_iterations"
    refused = femsesop(*arguments)
    assert refused.status == 2 and "--overwrite" in refused.err
    case(99, pde="+a = 2")
    refused = femsesop(*arguments, "--resume")
    assert refused.status == 2 and "pde.a" in refused.err
    case(99, unknown="+bounds = [5, 6]")
    assert femsesop(*arguments, "--overwrite").status == 2
    assert Path("out/summary.json").read_text() == before
    case(99)
    assert femsesop(*arguments, "--resume").status == 0
    resumed = json.loads(Path("out/summary.json").read_text())
    assert resumed["iterations"] == whole["iterations"] > 1
    assert resumed["relative_error"] == pytest.approx(whole["relative_error"], abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve absent.toml", "absent.toml"),
        ("solve case.toml --out case.toml/out", "case.toml/out"),
        ("simulate case.toml --out u.xlsx", ".csv"),
        ("simulate case.toml --out case.toml/u.csv", "case.toml"),
        ("mesh case.toml", "no known mesh format"),
        ("plot .", "not a result folder"),
        ("init case.toml", "case.toml"),
    ],
)
def test_faulty_arguments(femsesop, tmp_path, arguments, cause):
    write_case(tmp_path)
    done = femsesop(*arguments.split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err and "unexpected" not in done.err


def test_run_outlives_the_reader_of_its_output(tmp_path):
    command = [sys.executable, "-m", "femsesop", "solve", write_case(tmp_path), "--no-plots"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.close()
        assert process.wait(60) == 0


def python(script, *arguments):
    run = (
        "import sys; {}; from femsesop.cli._main import main; status = main(); {}; sys.exit(status)"
    )
    command = [sys.executable, "-c", run.format(*script), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_sigterm_outside_the_iterations_ends_quietly():
    stop = "import signal, femsesop.cli._runs as r; r.mesh = lambda **_: signal.raise_signal(15)"
    done = python([stop, "pass"], "mesh", "any.msh")
    assert (done.returncode, done.stderr) == (-15, "")


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_is_light(option):
    heavy = "assert not {'dolfinx', 'mpi4py', 'numpy', 'vtkmodules'} & sys.modules.keys()"
    done = python(["pass", heavy], option)
    assert done.returncode == 0 and "femsesop" in done.stdout


@pytest.mark.parametrize(
    ("stand_in", "cause"),
    [
        ("None", "does not load"),
        ("Stub(__version__='0.9.0')", "0.9.0"),
        ("Stub(__version__='0.11.0', default_scalar_type=complex)", "complex128"),
    ],
)
def test_wrong_installation(stand_in, cause):
    setup = f"from types import SimpleNamespace as Stub; sys.modules['dolfinx'] = {stand_in}"
    done = python([setup, "pass"], "demo", "paper")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr and "Install DOLFINx 0.11" in done.stderr
