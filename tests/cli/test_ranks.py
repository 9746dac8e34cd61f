"""The commands under MPI. Starting ranks is slow, so each launch runs many commands."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from case.cases import boundary, write_case

FEATURES = {
    "noisy": {},
    "paper": {"unknown": "+norm = 1.5", "data": "+norm = 5", "more": "[method]\nctc = 0.1"},
    "pieces": {
        "unknown": '+known = [{ where = "x <= 0.25", value = 3 }]\nbounds = [0, inf]',
        "data": '[data]\nnoise = 2e-2\nwhere = "x > 0.5"',
    },
    "experiments": {
        "data": "+points = [[0.5, 0.5], [0.25, 0.75], [0.7, 0.1]]",
        "more": '[[experiment]]\nf = "x"\n[[experiment]]\nboundary = [{on = "all", dirichlet = 2}]',
    },
}
FAULTS = {
    "'cells'": {"mesh": "+cels = 3"},
    "absent.csv": {"data": '+file = "absent.csv"'},
    '"lid"': {"boundary": boundary("lid", "dirichlet = 1")},
    "row 3 of": {"data": '+file = "outside.csv"'},
    "not finite at": {"pde": '[pde]\nf = "sqrt(1.9 - x - y)"'},
}


@pytest.fixture(scope="module")
def launch(mpirun):
    def run(folder, ranks, commands):
        folder.mkdir(exist_ok=True)
        (folder / "commands.json").write_text(json.dumps(commands, default=str))
        script = Path(__file__).with_name("on_ranks.py")
        # More ranks than free cores wait for each other, and can be fifty times slower.
        done = mpirun(ranks, script, "commands.json", cwd=folder, timeout=240)
        assert done.returncode == 0, done.stderr
        return json.loads((folder / "outcomes.json").read_text())

    return run


def solve(case):
    return ["solve", case, "--out", case.stem, "--no-plots"]


def assert_same_result(*folders):
    first, *others = (json.loads((folder / "summary.json").read_text()) for folder in folders)
    assert first["status"] == "converged" and first["iterations"] > 0, folders
    for other in others:
        assert other["iterations"] == first["iterations"], folders
        assert other["relative_error"] == pytest.approx(first["relative_error"], abs=1e-6), folders


def test_results_and_faults_are_the_same_on_any_number_of_ranks(launch, tmp_path):
    (tmp_path / "outside.csv").write_text("x,y,u\n0.5,0.5,1\n0.5,1.5,1\n")
    cases = [write_case(tmp_path, f"{name}.toml", **keys) for name, keys in FEATURES.items()]
    faulty = [write_case(tmp_path, f"{k}.toml", **keys) for k, keys in enumerate(FAULTS.values())]
    others = [["simulate", cases[0], "--out", "u.csv"], ["check", cases[-1]]]
    folders = [tmp_path / f"on-{ranks}" for ranks in (1, 2, 3)]
    for ranks, folder in enumerate(folders, 1):
        outcomes = launch(folder, ranks, [*map(solve, faulty + cases), *others])
        for cause, ((status, message), *rest) in zip(FAULTS, outcomes, strict=False):
            assert status == 2 and cause in message and message.count("\n") == 1
            assert rest == [[2, ""]] * (ranks - 1)
        assert outcomes[len(FAULTS) :] == [[[0, ""]] * ranks] * (len(cases) + len(others))
    for name in FEATURES:
        assert_same_result(*(folder / name for folder in folders))
    first, *tables = (np.loadtxt(each / "u.csv", delimiter=",", skiprows=1) for each in folders)
    np.testing.assert_allclose(tables, [first, first], atol=1e-10)


def test_demo_is_the_same_on_two_ranks(launch, tmp_path):
    for ranks in (1, 2):
        outcomes = launch(tmp_path / f"on-{ranks}", ranks, [["demo", "paper", "--no-plots"]])
        assert outcomes == [[[0, ""]] * ranks]
    for name in ("a-exact", "b-exact", "a-noisy", "b-noisy"):
        assert_same_result(*(tmp_path / f"on-{k}/results/paper" / name for k in (1, 2)))


@pytest.mark.slow
def test_reconstruction_on_every_third_party_mesh(launch, tmp_path, test_data):
    meshes, cases = test_data / "meshes", []
    with (meshes / "manifest.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["cell_type"] != "line"]
    for row in rows:
        path = meshes / row["file"]
        tags = f"tags = '{meshes / 'mf.xdmf'}'" if path.suffix == ".xdmf" else ""
        # Without a boundary condition u = f/c, whatever the size of the body.
        sections = {
            "mesh": f"[mesh]\nfile = '{path}'\n{tags}",
            "boundary": "",
            "pde": "[pde]\na = 1e-3\nf = 2",
            "unknown": '[unknown]\nname = "c"\ninitial = 2\ntruth = "3 + 0.5*tanh(x)"',
            "data": f"[data]\nrefine = 0\nnoise = {1e-3 * float(row['measure']) ** 0.5}",
        }
        cases.append(write_case(tmp_path, f"{path.stem}.toml", **sections))
    for ranks in (1, 3):
        outcomes = launch(tmp_path / f"on-{ranks}", ranks, list(map(solve, cases)))
        assert outcomes == [[[0, ""]] * ranks] * len(cases)
    for case in cases:
        assert_same_result(tmp_path / "on-1" / case.stem, tmp_path / "on-3" / case.stem)
        summary = json.loads((tmp_path / "on-1" / case.stem / "summary.json").read_text())
        assert summary["relative_error"] < 0.05, case


def test_a_fault_on_some_ranks_ends_all_with_one_message(mpirun, tmp_path):
    script = """
import sys
from mpi4py import MPI
from femsesop.cli import _main, _runs
if MPI.COMM_WORLD.rank:
    _runs.assemble = lambda case: 1 / 0
sys.exit(_main.main())
"""
    done = mpirun(3, "-c", script, "solve", write_case(tmp_path), timeout=30, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("femsesop:") == 1 and "Traceback" not in done.stderr
    assert "on rank 1: unexpected ZeroDivisionError" in done.stderr


def test_usage_is_printed_once(mpirun):
    done = mpirun(2, "-m", "femsesop", "solve", "--outt", "x")
    assert done.returncode == 2 and done.stderr.count("usage:") == 1
