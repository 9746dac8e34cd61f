"""A forecast, a held-out test and a likelihood on all ranks, against those of rank 0 alone."""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import meshtags
from plate import SENSORS, Plate
from ufl import Measure

import femsesop as fs


def findings(comm):
    plate = Plate(comm, cells=4, element=("DG", 0))
    x = plate.a.function_space.tabulate_dof_coordinates()[:, 0]
    tags = meshtags(plate.domain.mesh, 2, np.arange(x.size), (2 * x).astype(np.int32))
    dx = Measure("dx", plate.domain.mesh, subdomain_data=tags)
    zones = fs.Unknown(plate.a, zones={"left": dx(0), "right": dx(1)})
    problem = plate.problem({zones: 1.0})
    result = fs.solve(problem, mesh_error=False, starts=1, intervals="linear")
    forecast = result.posterior.forecast(fs.Points(plate.u, SENSORS[:2]))
    test = fs.cross_validate(problem, folds=2, starts=1)
    columns = [*forecast.table.values(), *test.table.values()]
    return np.hstack([*columns, result.likelihood["log_likelihood"]])


together = findings(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    np.testing.assert_allclose(together, findings(MPI.COMM_SELF), rtol=1e-5)
