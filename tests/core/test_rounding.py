"""The default method does not amplify rounding errors, whatever the exponents are."""

from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.problems import paper_problem


def test_the_same_result_on_any_ranks_and_after_resuming_on_others(mpirun, tmp_path):
    for ranks in (1, 2, 3):
        done = mpirun(ranks, "-m", "mpi4py", Path(__file__).with_name("on_ranks.py"), tmp_path)
        assert done.returncode == 0, done.stderr
    for case in range(3):
        serial, *others = (np.load(tmp_path / f"{case}-{ranks}.npz") for ranks in (1, 2, 3))
        for other in others:
            assert other["solves"] == serial["solves"]
            assert other["whole"] == pytest.approx(serial["whole"], rel=1e-9)
            assert other["resumed"] == pytest.approx(serial["whole"], rel=1e-9)


@pytest.mark.parametrize(("exponent", "factor"), [(1.2, 1.5), (3, 1.5), (5, 1.5), (8, 2)])
def test_other_data_norms_cost_few_more_solves_than_the_hilbert_norm(exponent, factor):
    def solves(data_norm):
        problem, _ = paper_problem(16, data="discrete", noise=5e-6, data_norm=data_norm)
        result = fs.solve(problem, mesh_error=False)
        assert result.converged
        return result.solves

    assert solves(exponent) < factor * solves(2)
