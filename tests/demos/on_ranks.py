"""Print the counts and errors of some demos at tiny sizes."""

import json
import sys
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

import femsesop as fs

sys.path.insert(0, str(Path(__file__).parents[2] / "demos"))

outcomes = {}
# SNES; a vector state; several experiments, with total variation between bounds.
# A large τ keeps the runs short: ranks that share a core wait long for each other.
for name, cells, tau, prior in [
    ("semilinear", 6, 8, {}),
    ("elastography", 4, 4, {"penalty": "h1"}),
    ("inclusions", 8, 13, {"bounds": (0.7, 1.35)}),
]:
    demo = import_module(name)
    result = fs.solve(demo.build(cells, **prior), tau=tau, truth=demo.truth)
    highest = MPI.COMM_WORLD.allreduce(result.unknown.x.array.max(), MPI.MAX)
    outcomes[name] = [result.converged, result.iterations, result.residual, result.error, highest]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(outcomes))
