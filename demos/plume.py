"""The origin of a plume: the initial concentration, from samples that are taken downstream.

c_t + b·grad c - D Δc = 0. No sensor is near the spill, and none is read before t = 0.1.
"""

import numpy as np
import ufl
from common import distance, field, report
from dolfinx import fem

import femsesop as fs

SENSORS = [(x, y) for x in (0.55, 0.7, 0.85) for y in np.linspace(0.1, 0.9, 9)]
TIMES, NOISE = np.linspace(0.1, 0.8, 29)[:, None], 1e-3


def truth(x):
    spills = [(1.0, 0.2, 0.62), (0.6, 0.3, 0.3)]
    return sum(peak * np.exp(-((distance(x, *at) / 0.08) ** 2)) for peak, *at in spills)


def river(cells, concentration):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    c, c_t, v = fem.Function(V, name="c"), fem.Function(V), ufl.TestFunction(V)
    spill = field(fem.functionspace(domain.mesh, ("Lagrange", 1)), "spill", concentration)
    x = ufl.SpatialCoordinate(domain.mesh)
    current = ufl.as_vector([1, 0.3 * ufl.cos(2 * np.pi * x[0])])
    transport = ufl.dot(current, ufl.grad(c)) * v + 0.008 * ufl.dot(ufl.grad(c), ufl.grad(v))
    time = fs.Time(fem.Constant(domain.mesh, 0.0), c_t, initial=spill)
    unknown, inflow = fs.Unknown(spill, bounds=(0, None)), fs.Dirichlet(0, domain.facets("left"))
    model = fs.Model((c_t * v + transport) * ufl.dx, c, unknown, [inflow], time=time)
    return model, fs.Points(c, SENSORS)


def build(cells, seed=0):
    samples = fs.predict(*river(3 * cells // 2, truth), times=TIMES)
    model, sensors = river(cells, 0.0)
    return fs.Problem(model, fs.Measurement(sensors, samples, NOISE, times=TIMES, noise_seed=seed))


def main(cells=32):
    return report("plume", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
