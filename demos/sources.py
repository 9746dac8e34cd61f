"""Small sources and sinks, from a grid of sensors: sparsity against the L² penalty.

-Δu + 10 u = f, with no flux through the boundary.
"""

import numpy as np
import ufl
from common import distance, field, grid, report
from dolfinx import fem

import femsesop as fs

SENSORS, NOISE = grid(32), 5e-4
RATES = {(0.28, 0.7): 100, (0.72, 0.61): -70, (0.45, 0.24): 85}


def truth(x):
    return sum(rate * np.exp(-((distance(x, *at) / 0.025) ** 2)) for at, rate in RATES.items())


def basin(cells, source, **prior):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, f = fem.Function(V, name="u"), ufl.TestFunction(V), field(V, "f", source)
    residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) + 10 * u * v - f * v) * ufl.dx
    return fs.Model(residual, u, fs.Unknown(f, **prior)), fs.Points(u, SENSORS)


def build(cells, seed=0, penalty="sparse", **prior):
    data = fs.predict(*basin(2 * cells, truth))
    model, sensors = basin(cells, 0.0, penalty=penalty, **prior)
    return fs.Problem(model, fs.Measurement(sensors, data, NOISE, noise_seed=seed))


def main(cells=48):
    return {
        penalty: report(f"sources_{penalty}", fs.solve(build(cells, penalty=penalty), truth=truth))
        for penalty in ("lp", "sparse")
    }


if __name__ == "__main__":
    main()
