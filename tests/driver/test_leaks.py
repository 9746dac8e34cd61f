from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "leaks.py"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_inversions_use_up_neither_communicators_nor_memory(mpirun, ranks):
    done = mpirun(ranks, BENCHMARK, 30, timeout=250)
    assert done.returncode == 0, done.stdout + done.stderr
