"""The heated plate, read by two sets of sensors."""

from mpi4py import MPI

import numpy as np
from formulas import noisy
from plate import Plate, bump

import femsesop as fs

FIELD_SIGMAS = [2e-4, 2e-2]


def two_surveys(noises, comm=MPI.COMM_WORLD, **prior):
    """A conductivity from precise and from poor sensors."""
    plate = Plate(comm, cells=8)
    plate.a.interpolate(bump)
    model = plate.model(fs.Unknown(plate.a, transform="log", **prior))
    measurements = []
    for seed, (sigma, noise) in enumerate(zip(FIELD_SIGMAS, noises, strict=True)):
        sensors = fs.Points(plate.u, np.random.default_rng(seed).random((120, 2)))
        values = noisy(fs.predict(model, sensors), sigma, seed)
        measurements.append(fs.Measurement(sensors, values, noise))
    plate.a.x.array[:] = 1
    return fs.Problem(model, measurements)
