"""Small simulated tanks."""

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.problems import ElectrodeModel, tank_mesh

COUNT, WIDTH = 16, 0.2
TAGS = range(1, COUNT + 1)
CONTACT = 0.02 * (1 + 0.5 * np.sin(np.arange(COUNT)))
INSULATOR, METAL = (0.45, 0.2), (-0.3, -0.4)


def adjacent(count, skip=0):
    return np.eye(count) - np.roll(np.eye(count), 1 + skip, axis=0)


INJECTIONS, CHANNELS = np.hstack([adjacent(COUNT), adjacent(COUNT, 4)]), adjacent(COUNT)


def field(domain, value, degree=1):
    element = ("Lagrange", 1) if degree else ("DG", 0)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, element))
    function.interpolate(value if callable(value) else lambda x: value + 0 * x[0])
    return function


def impedance(domain, sigma, contact, **options):
    count = len(contact)
    centred = np.eye(count) - 1 / count
    model = ElectrodeModel(domain, range(1, count + 1), centred, centred, sigma, contact, **options)
    return fs.predict(model, fs.Output()).reshape(count, count)


def two_objects(x):
    inside = [np.hypot(x[0] - a, x[1] - b) < 0.25 for a, b in (INSULATOR, METAL)]
    return np.select(inside, [0.01, 100.0], 1.0)


def measure(water, contrast=lambda x: 1 + 0 * x[0], contact=CONTACT, noise=1e-4, seed=0):
    """Voltages from a finer mesh than any test inverts on."""
    tank = tank_mesh(1.0, COUNT, WIDTH, cells=40)
    sigma = field(tank, lambda x: water * contrast(x), degree=0)
    exact = INJECTIONS.T @ impedance(tank, sigma, contact) @ CHANNELS
    return exact + np.random.default_rng(seed).normal(0, noise, exact.shape)


def overlap(log_contrast):
    """The smaller of the two objects' intersections over unions with the image at half height."""
    x = log_contrast.function_space.tabulate_dof_coordinates().T
    truth, image = np.log(two_objects(x)), log_contrast.x.array
    pairs = [(s * truth > 0, s * image > min(0.5 * (s * image).max(), 0.9)) for s in (1, -1)]
    return min((a & b).sum() / (a | b).sum() for a, b in pairs)
