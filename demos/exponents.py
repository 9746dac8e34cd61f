"""The choice of exponents: r < 2 < s needs fewer iterations than s < 2 < r, as the paper remarks.

Each run reconstructs c in Lr from exact data in Ls, and stops at the same residual.
"""

import warnings

from mpi4py import MPI

import femsesop as fs
from femsesop.problems import paper_problem

# The paper's cone constant is a little too small for its example, and every run would say so.
warnings.simplefilter("ignore", fs.ConeConditionWarning)

iterations = {}
for r, s in [(1.5, 5), (2, 2), (5, 1.5)]:
    problem, truth = paper_problem(norm=r, data_norm=s)
    for name, method in {"A": fs.Landweber(), "B": fs.Sesop(directions=2)}.items():
        result = fs.solve(problem, method, tolerance=5e-4, truth=truth)
        iterations[name, r, s] = result.iterations
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"r = {r:<3}  s = {s:<3}  ({name})  {result.iterations:3} iterations, "
                f"error {100 * result.error:.1f} % in Lr"
            )
