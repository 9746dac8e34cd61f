"""Random tanks like the challenge's, read by an instrument with faults like the real one's.

The reconstruction is not told of the finer mesh, the electrodes' true size and places, the
objects' conductivities, or anything about the instrument.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
from ktc2023_challenge import CONDUCTIVE, ELECTRODES, RADIUS, RESISTIVE, WIDTH, pixel_centres
from scipy.ndimage import distance_transform_edt, map_coordinates

import femsesop as fs
from femsesop.problems import ElectrodeModel, tank_mesh

UNIT = np.eye(ELECTRODES)
CHANNELS = UNIT[:, :-1] - UNIT[:, 1:]
_PAIRS = [(k, (k + 2) % ELECTRODES) for k in range(0, ELECTRODES, 2)] + [
    (k, sink) for sink in range(0, ELECTRODES, 8) for k in range(0, ELECTRODES, 2) if k != sink
]
INJECTIONS = 1.47 * np.transpose([UNIT[source] - UNIT[sink] for source, sink in _PAIRS])


def random_shape(rng, x, y):
    """An ellipse, a polygon, a cross or an L, about 1 in radius, as a mask on the points."""
    kind, (a, b) = rng.integers(5), rng.uniform(0.55, 1, 2)
    if kind == 0:
        return np.hypot(x, y / (1 if a > 0.75 else b)) < 1
    if kind == 1:
        return (np.hypot(x / 1.3, y / 0.4) < 1) | (np.hypot(x / 0.4, y / 1.3 / a) < 1)
    if kind == 2:
        return (np.maximum(abs(x), abs(y)) < 0.9) & (np.minimum(x, y) < a - 0.8)
    sides = rng.integers(3, 6)
    normals = 2 * np.pi * (np.arange(sides) + rng.uniform(-0.1, 0.1, sides)) / sides
    distance = 1.2 * np.cos(np.pi / sides)
    return np.all([x * np.cos(n) + y * np.sin(n) < distance for n in normals], axis=0)


def random_truth(rng):
    """A segmentation with one to four objects, clear of each other and of the wall."""
    x, y = pixel_centres()
    truth, free = np.zeros(x.shape, dtype=np.uint8), np.hypot(x, y) < 0.9 * RADIUS
    for _ in range(rng.integers(1, 5)):
        for _ in range(200):
            centre = complex(*rng.uniform(-0.75, 0.75, 2))
            turn = rng.uniform(0.14, 0.36) * np.exp(2j * np.pi * rng.random())
            z = ((x + 1j * y) / RADIUS - centre) / turn
            shape = random_shape(rng, z.real, z.imag)
            if free[shape].all():
                truth[shape] = rng.choice([RESISTIVE, CONDUCTIVE])
                free &= distance_transform_edt(~shape) > 10
                break
    return truth


class SimulatedTank:
    """One tank with one instrument. ``reference`` holds the voltages for water alone."""

    def __init__(self, seed=0, cells=90):
        rng = np.random.default_rng(seed)
        domain = tank_mesh(RADIUS, ELECTRODES, 1.2 * WIDTH, cells=cells, comm=MPI.COMM_SELF)
        points = domain.mesh.geometry.x
        z = points[:, 0] + 1j * points[:, 1]
        places = 2 * np.pi * np.arange(ELECTRODES) / ELECTRODES
        shifts = np.interp(np.angle(z), places, rng.normal(0, 0.002, ELECTRODES), period=2 * np.pi)
        z *= np.exp(1j * shifts)
        points[:, 0], points[:, 1] = z.real, z.imag

        space = dolfinx.fem.functionspace(domain.mesh, ("DG", 0))
        self._sigma, self._x = dolfinx.fem.Function(space), space.tabulate_dof_coordinates()
        self._usual_contact = 5e-5 * np.exp(rng.normal(0, 0.5, ELECTRODES))
        self._contact = self._usual_contact.copy()
        centred, tags = UNIT - 1 / ELECTRODES, range(1, ELECTRODES + 1)
        contact = fs.Unknown(self._contact)
        self._model = ElectrodeModel(domain, tags, centred, centred, self._sigma, contact)
        self._currents = 1.47 * rng.normal(1, 0.025, len(_PAIRS))
        self._gains = rng.normal(1, 0.007, ELECTRODES)
        self._leaks = 5e-4 * rng.normal(1, 0.2, ELECTRODES)
        self._noise = np.where(np.arange(ELECTRODES) == rng.integers(ELECTRODES), 1e-2, 3e-5)
        self._sigma.x.array[:] = 0.72
        self.reference = self._measure(rng)

    def target(self, seed):
        """A random truth and its voltages, after the water and the contacts have changed."""
        rng = np.random.default_rng([1, seed])
        truth, (x, y, _) = random_truth(rng), self._x.T / RADIUS
        classes = map_coordinates(truth, 127.5 + 128 * np.array([-y, x]), order=0)
        ripple = sum(np.cos(k * x + m * y + phase) for k, m, phase in rng.normal(0, 3, (8, 3)))
        water = 0.72 * np.exp(rng.normal(0, 0.05) + 0.004 * ripple)
        contrasts = np.array([1, 1e-3, 10 ** rng.uniform(1, 2.5)])
        self._sigma.x.array[:] = water * contrasts[classes]
        self._contact[:] = self._usual_contact * np.exp(rng.normal(0, 0.4, ELECTRODES))
        return truth, self._measure(rng)

    def _measure(self, rng):
        """Each sink is grounded, every electrode leaks, and the amplifiers' gains wander."""
        impedance = fs.predict(self._model, fs.Output()).reshape(UNIT.shape)
        admittance = np.linalg.pinv(impedance, rtol=1e-8) + np.diag(self._leaks)
        potentials = np.zeros((len(_PAIRS), ELECTRODES))
        for row, current, (source, sink) in zip(potentials, self._currents, _PAIRS, strict=True):
            live = np.arange(ELECTRODES) != sink
            row[live] = np.linalg.solve(admittance[live][:, live], current * UNIT[source, live])
        potentials *= self._gains * rng.normal(1, 1e-4, ELECTRODES)
        voltages = (potentials + rng.normal(0, self._noise, potentials.shape)) @ CHANNELS
        voltages *= rng.normal(1, 5e-4, (len(_PAIRS), 1)) * rng.normal(1, 5e-4, ELECTRODES - 1)
        return voltages * rng.normal(1, 5e-4, voltages.shape) + rng.normal(0, 1e-4, voltages.shape)
