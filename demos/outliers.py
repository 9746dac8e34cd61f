"""Sensors of which 5 % are broken: the data norm s = 1.1 against s = 2.

-Δu + cu = 0, with u = 1 on the boundary. Each run is told the size of the errors in its own norm.
"""

import numpy as np
import ufl
from common import distance, field, grid, report
from dolfinx import fem

import femsesop as fs

SENSORS, NOISE, BROKEN = grid(20), 1e-3, 0.05


def truth(x):
    return 5 + 20 * np.exp(-((distance(x, 0.4, 0.6) / 0.2) ** 2))


def tissue(cells, absorption, **prior):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, c = fem.Function(V, name="u"), ufl.TestFunction(V), field(V, "c", absorption)
    residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v) * ufl.dx
    bc = fem.dirichletbc(1.0, fem.locate_dofs_topological(V, 1, domain.facets()), V)
    return fs.Model(residual, u, fs.Unknown(c, **prior), [bc]), fs.Points(u, SENSORS)


def build(cells, seed=0, norm=1.1):
    random, count = np.random.default_rng(seed), len(SENSORS)
    errors = random.normal(0, NOISE, count)
    broken = random.choice(count, round(BROKEN * count), replace=False)
    errors[broken] = random.normal(0, 0.3, broken.size)
    data = fs.predict(*tissue(2 * cells, truth)) + errors

    model, sensors = tissue(cells, 5.0, penalty="h1", transform="log")
    noise = np.mean(abs(errors) ** norm) ** (1 / norm)
    return fs.Problem(model, fs.Measurement(sensors, data, noise), norm=norm)


def main(cells=48):
    return {
        s: report(f"outliers_{s}", fs.solve(build(cells, norm=s), tau=1.01, truth=truth))
        for s in (2, 1.1)
    }


if __name__ == "__main__":
    main()
