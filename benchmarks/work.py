"""Linearisations, solves and global sums on the paper's problem, on 41² with its own data."""

import warnings
from dataclasses import replace
from typing import Any

import femsesop as fs
from femsesop import core
from femsesop.fem.compiled._inversion import Inversion
from femsesop.problems import paper_problem

SPACES = {"L²": {"norm": 2, "data_norm": 2}, "L^1.5 → L^5": {"norm": 1.5, "data_norm": 5}}
METHODS = {"default": fs.AdaptiveSesop(), "(A)": fs.Landweber(), "(B)": fs.Sesop()}


def count_sums(problem: fs.Problem) -> float:
    """The global sums that the default method itself asks for, per solve."""
    plain, calls = Inversion(problem.compiled).core, []

    def counted(space: core.LpSpace) -> core.LpSpace:
        def add(local: Any) -> Any:
            calls.append(local.size)
            return local

        return core.LpSpace(space.weights, space.exponent, space.gauge, global_sum=add)

    spaces = {
        "unknown_space": counted(plain.unknown_space),
        "data_space": counted(plain.data_space),
    }
    solves = core.solve(replace(plain, **spaces)).solves
    return len(calls) / solves


def main() -> None:
    """Print a row for each setting."""
    # The paper's own c_tc is slightly too small for its problem.
    warnings.simplefilter("ignore", fs.ConeConditionWarning)
    print("linearisations / solves, error")
    for name, norms in SPACES.items():
        for noise in (5e-5, 5e-6):
            settings: dict[str, Any] = {"noise_on": "mesh", "data": "discrete", **norms}
            problem, truth = paper_problem(41, noise=noise, **settings)
            row = f"{name:12} δ = {noise:g}"
            for label, method in METHODS.items():
                result = fs.solve(problem, method, truth=truth)
                row += f"  {label}: {result.linearizations} / {result.solves}, {result.error:.2%}"
                row += "" if result.converged else f" ({result.status})"
            print(f"{row}  sums a solve: {count_sums(problem):.0f}", flush=True)


if __name__ == "__main__":
    main()
