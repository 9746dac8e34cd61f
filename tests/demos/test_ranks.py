import json
from pathlib import Path

import pytest


@pytest.mark.slow
def test_three_ranks_give_the_answers_of_one(mpirun):
    runs = [mpirun(ranks, Path(__file__).with_name("on_ranks.py")) for ranks in (1, 3)]
    assert [run.returncode for run in runs] == [0, 0], [run.stderr for run in runs]
    serial, parallel = (json.loads(run.stdout) for run in runs)
    assert serial["inclusions"][-1] == pytest.approx(1.35), "the bound must be met"
    for name, (converged, iterations, *figures) in serial.items():
        assert converged
        assert parallel[name][:2] == [True, iterations]
        assert parallel[name][2:] == pytest.approx(figures, rel=1e-4)
