"""The heated plate, read by sensors with offsets. As a script: all ranks against one alone."""

from mpi4py import MPI

import numpy as np
from plate import SENSORS, Plate, bump

import femsesop as fs


def heated_plate(penalty, comm=MPI.COMM_WORLD, noise="auto", outliers=(), **keys):
    """The problem of four heat sources, its truth, and the sensors' offsets."""
    plate, rng = Plate(comm, cells=8), np.random.default_rng(0)
    plate.a.interpolate(bump)
    model = plate.model(fs.Unknown(plate.a, penalty=penalty, transform="log"))
    offsets, errors = rng.normal(0, 0.05, len(SENSORS)), rng.normal(0, 1e-3, (4, len(SENSORS)))
    errors.flat[list(outliers)] += 0.3
    measurements = []
    for k, error in enumerate(errors):
        given = {plate.f: lambda x, k=k: 20 * np.cos(2 * k * x[k % 2])}
        values = fs.predict(model, plate.sensors, given) + offsets + error
        measurements.append(fs.Measurement(plate.sensors, values, noise, given=given, **keys))
    plate.a.x.array[:] = 1
    return fs.Problem(model, measurements), bump, offsets


def findings(comm):
    numbers, words = [], []
    runs = [
        ("matern", {"offset": "auto", "robust": True, "outliers": [7]}),
        ("h1", {"offset": "free"}),
    ]
    for penalty, keys in runs:
        result = fs.solve(heated_plate(penalty, comm, 1e-3, **keys)[0], mesh_error=False)
        numbers += [result.residual, *(each.value for each in result.nuisance.values())]
        words += [result.status, *result.warnings, *result.nuisance]
    return numbers, words


if __name__ == "__main__":
    numbers, words = findings(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        alone = findings(MPI.COMM_SELF)
        np.testing.assert_allclose(numbers, alone[0], rtol=1e-3, atol=1e-5)
        assert words == alone[1]
