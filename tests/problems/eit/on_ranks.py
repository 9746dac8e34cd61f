"""Print a few numbers of a reconstruction, and of a forward solve in 3D, as JSON."""

import json

from mpi4py import MPI

import numpy as np
import tanks

import femsesop as fs
from femsesop.problems import EitProblem, tank_mesh

data = tanks.INJECTIONS, tanks.CHANNELS, tanks.measure(2.1, tanks.two_objects), tanks.measure(2.0)
problem = EitProblem(tank_mesh(1.0, tanks.COUNT, tanks.WIDTH, cells=12), tanks.TAGS, *data)
result = fs.solve(problem, max_iterations=1)
cylinder = tank_mesh(1.0, 4, 0.5, cells=5, height=1.0, rings=[(0.3, 0.7)])
sigma = tanks.field(cylinder, lambda x: 2 + x[0] * x[2])
numbers = [
    problem.background,
    *problem.contact,
    *np.abs(problem.data[0]).max() + problem.data[0][:5],
    *(row.residual for row in result.history),
    *result.unknowns[1],
    *tanks.impedance(cylinder, sigma, np.full(4, 0.1))[0],
]
assert fs.adjoint_test(problem) < 1e-9
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(numbers))
