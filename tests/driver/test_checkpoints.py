"""Saving and resuming from Python. Run as a script, this file is one leg of a run on any ranks."""

import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from models import bump, diffusion, measure, sensors

import femsesop as fs
from femsesop.core import Linearization
from femsesop.driver import _checkpoint
from femsesop.driver._checkpoint import Checkpoint
from femsesop.fem.discrete import _nodes
from femsesop.io.records._snapshot import read_snapshot, write_snapshot


def problem(cells=8, noise=1e-4, seed=0, count=60, initial=1.0, inflow=1.0, **prior):
    case = diffusion(cells, name="c", **prior)
    points = measure(case, fs.Points(case.u, sensors(count)), 1e-4, seed=seed)
    field = measure(case, fs.Field(case.u), 1e-4)
    data = fs.Problem(case.model, [points, field]).data
    case.c.x.array[:], case.inflow.value = initial, inflow
    pairs = zip([points, field], data, strict=True)
    return fs.Problem(case.model, [fs.Measurement(m.observation, y, noise) for m, y in pairs])


def stop_at(iteration):
    return lambda row, unknowns: row.iteration == iteration


def assert_same(found, expected):
    for key in ("status", "iterations", "linearizations", "factorizations", "solves"):
        assert getattr(found, key) == getattr(expected, key), key
    for a, b in zip(found.history, expected.history, strict=True):
        assert (a.residual, *a.step_sizes) == pytest.approx((b.residual, *b.step_sizes), rel=1e-6)
    np.testing.assert_allclose(found.unknown.x.array, expected.unknown.x.array, rtol=1e-8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new" / "run.h5"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run.h5"
    fs.solve(problem(), max_iterations=1, checkpoint=Checkpoint(path, {"pde": [{"f": "x"}]}))
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (None, {}),
        (None, {"noise": "auto"}),
        (None, {"norm": 1.5, "bounds": (0.9, None)}),
        (None, {"penalty": "tv", "transform": "log"}),
        (fs.Sesop(3, ctc=0.05), {}),
    ],
    ids=["default", "auto", "bounds", "tv", "sesop"],
)
def test_stopping_at_every_iteration_changes_nothing(path, method, settings):
    inverse = problem(**settings)
    expected = fs.solve(inverse, method, max_iterations=8, truth=bump)
    assert expected.iterations > 1
    for limit in [*range(expected.iterations), 8, 8]:
        found = fs.solve(
            inverse, method, max_iterations=limit, truth=bump, checkpoint=path, resume=True
        )
    assert_same(found, expected)


def test_a_run_moves_between_ranks_and_stops_if_one_gets_a_signal(mpirun, path):
    fs.solve(problem(), checkpoint=path, callback=stop_at(0))
    done = mpirun(3, __file__, path)
    assert done.stdout.strip() == str([("interrupted", 1, "ZeroDivisionError")] * 3), done.stderr
    assert_same(fs.solve(problem(), checkpoint=path, resume=True), fs.solve(problem()))


def on_three_ranks(path):
    comm = MPI.COMM_WORLD

    def terminate(row, unknowns):
        if comm.rank == 1:
            os.kill(os.getpid(), signal.SIGTERM)

    result = fs.solve(problem(), checkpoint=path, resume=True, callback=terminate)
    with pytest.raises((ZeroDivisionError, RuntimeError)) as fault:
        fs.solve(problem(), callback=lambda row, unknowns: 0 / (comm.rank - 2))
    cause = "ZeroDivisionError" * ("ZeroDivisionError" in repr(fault.value))
    outcomes = comm.gather((result.status, result.iterations, cause))
    if comm.rank == 0:
        print(outcomes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_stops(path, number, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_WRITING_SHARE", 1e-9)
    before = signal.getsignal(number)

    def interrupt(row, unknowns):
        # Writing is so dear that only the first iteration has been saved unasked.
        assert read_snapshot(path).facts["state"]["iteration"] == 0
        if row.iteration == 1:
            signal.raise_signal(number)

    result = fs.solve(problem(), checkpoint=path, callback=interrupt)
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert read_snapshot(path).facts["state"]["iteration"] == 1
    assert signal.getsignal(number) is before


def test_a_signal_in_the_last_iteration_is_not_lost(path, request):
    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt):
        fs.solve(
            problem(),
            max_iterations=0,
            checkpoint=path,
            callback=lambda *_: signal.raise_signal(signal.SIGINT),
        )
    assert path.exists()


def test_a_second_ctrl_c_stops_at_once(path):
    def insist(row, unknowns):
        signal.raise_signal(signal.SIGINT)
        time.sleep(1.05)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        fs.solve(problem(), checkpoint=path, callback=insist)


@pytest.mark.parametrize(
    ("changes", "options", "difference"),
    [
        ({"cells": 9}, {}, "the unknown's mesh or space changed from 81 to 100 entries"),
        ({"count": 59}, {}, "the set of readings changed from 141 to 140"),
        ({"seed": 1}, {}, r"the data .* changed in \d\d of 141 entries"),
        ({"noise": 2e-4}, {}, "data.noise was 0.0001 and is now 0.0002"),
        ({"initial": 1.001}, {}, "the initial value changed in 81 of 81"),
        ({"inflow": 1.001}, {}, "the model or the sensors changed"),
        ({"penalty": "h1"}, {}, 'unknown.penalty was "lp" and is now "h1"'),
        ({"bounds": (0, None)}, {}, "the lower bound was added"),
        ({}, {"tau": 1.2}, "method.tau was 1.1 and is now 1.2"),
        ({}, {"method": fs.Landweber()}, 'method.name was "adaptive" and is now "landweber"'),
    ],
)
def test_a_changed_run_is_refused(saved, changes, options, difference):
    before = saved.read_bytes()
    with pytest.raises(fs.InputError, match=f"cannot resume from .*run.h5: {difference}"):
        fs.solve(problem(**changes), **options, checkpoint=saved, resume=True)
    assert saved.read_bytes() == before


class Shortsighted(fs.CustomModel):
    """The identity, found only near the last point, like a state that takes Newton's method."""

    last = 0.0

    def linearize(self, values):
        if abs(values[0][0] - self.last) > 1:
            raise fs.EvaluationError("no convergence")
        self.last = values[0][0]
        return Linearization(values[0], lambda changes: changes[0], lambda w: [w])


def test_a_model_that_needs_a_nearby_state_is_led_back_to_the_iterate(path):
    def solve(**options):
        measurement = fs.Measurement(fs.Output(), [5.0], noise=0.01)
        return fs.solve(fs.Problem(Shortsighted(np.zeros(1)), measurement), **options)

    first = solve(checkpoint=path, callback=lambda row, unknowns: unknowns[0][0] > 2)
    assert first.status == "interrupted"
    assert solve(checkpoint=path, resume=True).unknown == pytest.approx(solve().unknown)


def test_a_changed_case_is_refused_by_its_key(saved):
    with pytest.raises(fs.InputError, match=r'pde\.1\.f was "x" and is now "y"'):
        fs.solve(problem(), checkpoint=Checkpoint(saved, {"pde": [{"f": "y"}]}), resume=True)


def test_nodes_in_one_place_resume_only_in_their_own_order(path, monkeypatch):
    distinct = _nodes.node_labels

    def coincident(*arguments):
        labels = distinct(*arguments)
        return np.where(labels == labels.max(), labels.min(), labels)

    monkeypatch.setattr(_nodes, "node_labels", coincident)
    fs.solve(problem(), checkpoint=path, callback=stop_at(0))
    assert fs.solve(problem(), checkpoint=path, resume=True).converged
    snapshot = read_snapshot(path)
    snapshot.spaces["unknown"] = {k: a[..., ::-1] for k, a in snapshot.spaces["unknown"].items()}
    write_snapshot(path, snapshot)
    with pytest.raises(fs.InputError, match=r"several nodes in one place.*on 1 rank"):
        fs.solve(problem(), checkpoint=path, resume=True)


def test_resuming_without_a_checkpoint_starts_afresh_and_says_so(path):
    with pytest.warns(UserWarning, match="started afresh"):
        result = fs.solve(problem(), checkpoint=path, resume=True)
    assert result.converged
    assert "started afresh" in result.warnings[0]


@pytest.mark.filterwarnings("ignore")
def test_warnings_survive_a_restart(path):
    first = fs.solve(problem(), fs.Landweber(ctc=0), max_iterations=2, checkpoint=path)
    second = fs.solve(
        problem(), fs.Landweber(ctc=0), max_iterations=2, checkpoint=path, resume=True
    )
    assert "cone constant" in first.warnings[0]
    assert second.warnings == first.warnings


def test_faulty_places_are_refused_before_any_computing(saved):
    for options, cause in [
        ({"checkpoint": saved}, "exists. Pass resume=True"),
        ({"checkpoint": saved / "run.h5"}, "cannot write in .*: it is a file"),
        ({"checkpoint": saved / "a" / "run.h5"}, "cannot write in .*: Not a directory"),
        ({"checkpoint": saved.parent}, "is a folder"),
        ({"iterates": saved}, "cannot write in"),
        ({"resume": True}, "needs the checkpoint"),
    ]:
        with pytest.raises(fs.InputError, match=cause):
            fs.solve(problem(), callback=lambda *_: pytest.fail("it ran"), **options)


def test_a_full_disk_leaves_the_last_checkpoint_whole(saved, tmp_path):
    path, inverse = Path(shutil.copy(saved, tmp_path)), problem()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(row, unknowns):
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))

    try:
        with pytest.raises(fs.InputError, match=r"cannot write .* still holds iteration 2"):
            fs.solve(inverse, checkpoint=path, resume=True, callback=fill)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(fs.solve(inverse, checkpoint=path, resume=True), fs.solve(inverse))


def test_other_files_are_refused(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "run.h5"
    x = read_snapshot(saved).spaces["unknown"]["state.x"].tobytes()
    for content in (b"", b"x,y,u\n", whole[:4000], whole.replace(x, x[::-1])):
        path.write_bytes(content)
        with pytest.raises(fs.InputError, match="damaged, or not a checkpoint"):
            fs.solve(problem(), checkpoint=path, resume=True)
    for key, value, cause in [("format_version", 2, "Upgrade"), ("format", "x", "not a femsesop")]:
        path.write_bytes(whole)
        with h5py.File(path, "r+") as file:
            file.attrs[key] = value
        with pytest.raises(fs.InputError, match=cause):
            fs.solve(problem(), checkpoint=path, resume=True)


if __name__ == "__main__":
    on_three_ranks(sys.argv[1])
