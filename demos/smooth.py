"""The paper's noisy problem, with the H¹ penalty and the statistical stopping rule.

The paper reports an error of 9.7 %. Its data are the exact state, and its noise is interpolated
from a grid; white noise at the mesh's nodes is shown as well.
"""

from common import report

import femsesop as fs
from femsesop.problems import paper_problem


def main(mesh=None, seed=0):
    results = {}
    for noise_on in ("grid", "mesh"):
        problem, truth = paper_problem(mesh, noise=5e-4, noise_on=noise_on, seed=seed, penalty="h1")
        result = fs.solve(problem, stopping="statistical", truth=truth)
        results[noise_on] = report(f"smooth_{noise_on}", result)
    return results


if __name__ == "__main__":
    main()
