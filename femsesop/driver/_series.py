"""The states of a time-dependent run, as frames for ParaView."""

import numpy as np

from femsesop.driver._run import Run
from femsesop.driver._states import named_parts, unnamed_whole
from femsesop.io.fields._functions import gather_fields
from femsesop.io.records._series import Frames

# A series has at most this many frames, and fewer if all frames would have more nodes than this.
_MOST_FRAMES, _MOST_NODES = 61, 4e6


def state_series(run: Run, nodes: int) -> list[Frames]:
    """One series for each experiment, on rank 0; none for a stationary model. Collective.

    Args:
        run: Its frames are spaced as its steps are.
        nodes: The size of one state.
    """
    inversion, stepping = run.inversion, run.inversion.stepping
    if stepping is None:
        return []
    count = int(np.clip(_MOST_NODES / (nodes * len(run.states)), 2, _MOST_FRAMES))
    chosen = np.linspace(0, stepping.steps.size - 1, count).round().astype(int)
    times = stepping.steps[np.unique(chosen)]
    model = inversion.compiled.definition.model
    result: list[Frames] = []
    with inversion.preserving():
        for states in stepping.series(run.outcome.x, times):
            grids = [gather_fields(unnamed_whole(model, s) | named_parts(model, s)) for s in states]
            result.append({t: grid for t, grid in zip(times.tolist(), grids, strict=True) if grid})
    return result
