"""Error bars and samples on all ranks, against those that rank 0 finds alone."""

from mpi4py import MPI

import numpy as np
from plate import SENSORS, Plate, bump

import femsesop as fs


def findings(comm):
    numbers = fs.solve(Plate(comm, cells=6).numbers())
    plate = Plate(comm, cells=6)
    rim = lambda x: np.where(x[0] < 0.01, bump(x), np.nan)  # noqa: E731
    result = fs.solve(plate.mixed(known=rim))
    posterior, model = result.posterior, plate.model(plate.a)
    estimates = [
        *numbers.estimates.values(),
        result.estimates["g"],
        posterior.predict(fs.Points(plate.u, SENSORS[:2])),
    ]
    found = [value for each in estimates for value in vars(each).values()]
    for field in (result.unknown, posterior.upper[0], posterior.sample(5)[0]):
        plate.a.x.array[:] = field.x.array
        found.append(fs.predict(model, fs.Points(plate.a, SENSORS)))
    return np.hstack([*found, *posterior.priors["a"].values(), posterior.degrees_of_freedom])


together = findings(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    np.testing.assert_allclose(together, findings(MPI.COMM_SELF), rtol=1e-5)
