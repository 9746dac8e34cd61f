"""The default method without each of its heuristics, on four families of random problems."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NoReturn
from unittest.mock import patch

import numpy as np
from robustness import Trial, contrast_problem, is_worse, local_minimum

import femsesop as fs
from femsesop import core
from femsesop.core.methods._method import Stalled
from femsesop.core.methods.adaptive._search import Search
from femsesop.core.methods.adaptive._step_control import Outcome

METHOD = "femsesop.core.methods.adaptive."
NEXT_REDUCTION = Outcome.next_reduction


def give_up(*arguments: Any) -> NoReturn:
    """Stands in for a device that would rescue a run."""
    raise Stalled("stalled", "")


def unlimited(outcome: Outcome) -> float:
    """The next reduction, whatever the last one was."""
    return NEXT_REDUCTION(replace(outcome, reduction=1))


# What stands in for each device.
DEVICES = {
    "trial step": ("_stepper.Search", lambda *given, first: Search(*given, first=False)),
    "inherited directions": ("_step_control._STILL_VALID", 0.0),
    "blending": ("_fit._blend", lambda run, old, new: new),
    "two-step limit": ("_step_control.Outcome.next_reduction", unlimited),
    "undershoot": ("_targets._UNDERSHOOT", 0.0),
    "cross-validation test": ("_search.Search._may_cross_validate", lambda search: False),
    "steepness test": ("_fit._is_steep", lambda path: False),
    "shift": ("_stepper.fit_shift", lambda run, point, *rest: (0.0, point)),
    "step limit": ("_search.is_too_long", lambda run, step: False),
    "restart": ("_adaptive.detour", give_up),
}


def without(device: str) -> Any:
    """A context in which the method lacks this device."""
    target, substitute = DEVICES[device]
    return patch(METHOD + target, substitute)


def run(problems: list[tuple[fs.Problem, Any]], device: str | None) -> np.ndarray:
    """For each problem: whether it converged or ended worse than it began, solves and error."""
    with without(device) if device else nullcontext():
        results = (fs.solve(each, truth=truth, mesh_error=False) for each, truth in problems)
        return np.array([(r.converged, is_worse(r), r.solves, r.error) for r in results], float)


def main(seeds: range) -> None:
    """Print each family's totals, and the geometric means of its solves and errors."""
    trials, few = [Trial.draw(seed) for seed in seeds], max(len(seeds) // 4, 1)
    hilbert = [replace(each, exponents=(2, 2)) for each in trials[:few]]
    bounded = [replace(each, is_bounded=True, start=1.0) for each in trials[:few]]
    families = {
        "sweep": [(each.problem(), each.truth) for each in trials],
        "understated noise": [(each.problem(stated=0.3), each.truth) for each in hilbert],
        "bounds": [(each.problem(), each.truth) for each in bounded],
        "contrast": [contrast_problem(seed) for seed in seeds[:few]],
    }
    for family, problems in families.items():
        print(f"{family}, {len(problems)} problems: converged, worse, solves, error")
        whole = run(problems, None)
        for name in ["as it is", *DEVICES]:
            rows = run(problems, name) if name in DEVICES else whole
            counts, ratios = (
                rows[:, :2].sum(axis=0),
                np.exp(np.log(rows / whole)[:, 2:].mean(axis=0)),
            )
            print(f"  {name:22}", *(f"{n:4.0f}" for n in counts), *(f"{r:6.2f}" for r in ratios))

    # Random fields seldom lead to a local minimum, so these problems are built around one.
    for name, device in {"as it is": nullcontext(), "restart": without("restart")}.items():
        with device:
            left = sum(core.solve(local_minimum(seed)[0]).converged for seed in seeds)
        print(f"local minima, {name}: {left} of {len(seeds)} converged")
