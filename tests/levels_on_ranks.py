"""Noise levels and verdicts on all ranks, against those that rank 0 finds alone."""

from mpi4py import MPI

import numpy as np
from plate import SENSORS, Plate
from two_surveys import two_surveys

import femsesop as fs


def findings(comm):
    numbers, words = [], []
    for penalty in ("matern", "h1"):
        result = fs.solve(two_surveys(["auto", "auto"], comm, penalty=penalty), mesh_error=False)
        numbers += result.noise_levels
        words += [result.status, result.uncertainty]
    plate = Plate(comm, cells=8)
    model = plate.model(fs.Unknown(plate.g, name="g"))
    wave = fs.Measurement(plate.sensors, 5 * np.sin(6 * SENSORS[:, 1]))
    meter = fs.Measurement(fs.Points(plate.u, SENSORS[:1]), [0.0])
    result = fs.solve(fs.Problem(model, [wave, meter]), mesh_error=False)
    assert result.status == "poor_fit"
    return [*numbers, *result.noise_levels], words


numbers, words = findings(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    alone = findings(MPI.COMM_SELF)
    np.testing.assert_allclose(numbers, alone[0], rtol=1e-4)
    assert words == alone[1]
