"""The state at any times."""

from collections.abc import Iterator

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.forward.transient._experiment import Trajectory
from femsesop.fem.forward.transient._interpolation import weights_at


def states_at(trajectory: Trajectory, times: Array) -> Iterator[Array]:
    """Solve anew, and yield the state's owned entries at each of these rising times."""
    weights = weights_at(times, trajectory.plan.stages).tolil()
    # The earliest stage that each time, or any later one, is interpolated from.
    needed = [min(stages) for stages in weights.rows]
    for k in reversed(range(len(needed) - 1)):
        needed[k] = min(needed[k : k + 2])
    wanted = {stage for stages in weights.rows for stage in stages}
    kept: dict[int, Array] = {}
    stage, stack = -1, None
    for stages, factors, earliest in zip(weights.rows, weights.data, needed, strict=True):
        kept = {k: state for k, state in kept.items() if k >= earliest}
        while stage < max(stages):
            stage += 1
            stack = trajectory.advance(stage, stack)
            if stage in wanted:
                kept[stage] = trajectory.rules[stage].fields[0] @ stack
        yield np.dot(factors, [kept[k] for k in stages])
