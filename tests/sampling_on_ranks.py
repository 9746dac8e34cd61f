"""Prints draws and a design for a field and a parameter. A run resumes from the one before."""

import json
import sys
import warnings

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

warnings.simplefilter("ignore")
domain = fs.builtin_mesh("interval", 12)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
u, v, a, f = fem.Function(V), ufl.TestFunction(V), fem.Function(V), fem.Constant(domain.mesh, 1.0)
a.x.array[:] = 1.0
unknowns = [
    fs.Unknown(a, name="a", transform="log", penalty="matern", length=0.5, scale=0.3),
    fs.Unknown(f, name="f", prior={"mean": 1.0, "std": 0.2}),
]
form = (a * ufl.dot(ufl.grad(u), ufl.grad(v)) - f * v) * ufl.dx
model = fs.Model(form, u, unknowns, [fs.Dirichlet(0.0, domain.facets("left"))])
problem = fs.Problem(model, fs.Measurement(fs.Points(u, [[0.3], [0.9]]), [0.24, 0.52], 0.01))
options = {"checkpoint": sys.argv[1], "resume": True, "mesh_error": False}
result = fs.solve(problem, intervals="sampled", draws=100, **options)
candidates = fs.Measurement(fs.Points(u, np.linspace(0.1, 1, 5)[:, None]), None)
design = result.posterior.design(candidates, 2, "f")
highest = MPI.COMM_WORLD.allreduce(result.posterior.upper[0].x.array.max(), MPI.MAX)
if MPI.COMM_WORLD.rank == 0:
    found = [*vars(result.estimates["f"]).values(), highest, *design.rows.tolist(), *design.std]
    print(json.dumps(found))
