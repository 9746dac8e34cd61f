"""The damage map, on two ranks and with fewer cells than the demo has."""

from pathlib import Path

import numpy as np
import pytest

from femsesop.io.records._record import read_record

CASE = Path(__file__).parents[2] / "demos" / "cases" / "damage.toml"


@pytest.mark.slow
def test_two_ranks_locate_the_damage(mpirun, tmp_path):
    text = CASE.read_text().replace("cells = 14", "cells = 8").replace("5e-9", "1.5e-8")
    (tmp_path / "case.toml").write_text(text)
    command = "-m", "femsesop", "solve", "case.toml", "--out", "out", "--no-plots"
    done = mpirun(2, *command, cwd=tmp_path, timeout=240)
    assert done.returncode == 0, done.stderr
    record = read_record(tmp_path / "out")
    assert record.summary["ranks"] == 2
    assert record.summary["relative_error"] < 0.5
    damage = record.fields.arrays["D"]
    assert np.linalg.norm(record.fields.points[damage.argmax(), :2] - [0.036, 0.018]) < 0.008
    assert damage.min() > -1e-12  # The bound holds, but for rounding in the file.
