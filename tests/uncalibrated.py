"""Problems whose readings have errors. As a script: all ranks against one alone."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from plate import SENSORS, Plate, bump
from sensors import Decay

import femsesop as fs


def heated_plate(penalty, noise="auto", outliers=(), **keys):
    """The problem of four heat sources, its truth, and the sensors' offsets."""
    plate, rng = Plate(cells=8), np.random.default_rng(0)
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


def moved_sheet(angle, is_field, comm=MPI.COMM_SELF):
    """The fit of a strain of 1e-3, to displacements that are shifted by (0.3, -0.1) and turned."""
    domain = fs.builtin_mesh("square", 6, comm=comm)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    u, v, strain = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain.mesh, 2e-3)
    stretch = ufl.as_vector([strain * ufl.SpatialCoordinate(domain.mesh)[0], 0])
    model = fs.Model(ufl.dot(u - stretch, v) * ufl.dx, u, fs.Unknown(strain, name="strain"))

    def moved(x):
        return np.array([1e-3 * x[0] + 0.3 - angle * (x[1] - 0.5), angle * (x[0] - 0.5) - 0.1])

    points = np.vstack([SENSORS, 1 - SENSORS])
    seen = (fs.Field(u), moved) if is_field else (fs.Points(u, points), moved(points.T).T)
    measurement = fs.Measurement(*seen, 1e-6, rigid_motion=True, noise_seed=0)
    return fs.solve(fs.Problem(model, measurement), mesh_error=False)


def findings(comm):
    model = Decay(sensors=7, experiments=5, comm=comm)
    values = model.draw(0, offset=0.05, gain=0.02)
    values[[3, 20]] += [1.0, np.nan]
    numbers, words = [], []
    for result in (
        model.solve(values, offset="auto", gain=0.02, robust=True),
        moved_sheet(1e-3, True, comm),
    ):
        found = result.estimates | result.nuisance
        numbers += [[each.value, each.std] for each in found.values()]
        words += [result.status, *result.warnings, *found]
    return numbers, words


if __name__ == "__main__":
    numbers, words = findings(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        alone = findings(MPI.COMM_SELF)
        np.testing.assert_allclose(numbers, alone[0], rtol=1e-5)
        assert words == alone[1]
