"""Pulses whose points lie on some ranks only, and the heat that they leave. Run it under MPI."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from rods import rod

import femsesop as fs

if __name__ == "__main__":
    r = rod(4, degree=1)
    x = ufl.SpatialCoordinate(r.mesh)[0]
    flux = ufl.exp(-(((r.t - 20 - x) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi))
    heater = fs.PointSource([0.1], ufl.conditional(abs(r.t - 30) < 1e-6, 5e5, 0))
    residual = r.residual - flux * r.v * r.domain.ds("right")
    model = fs.Model(residual, r.u, r.m, sources=[heater], time=r.time())
    heat = fs.predict(model, fs.Integral(r.u), times=[10.0, 25.0, 48.0])
    np.testing.assert_allclose(heat, [0, 1, 2], atol=5e-4)
