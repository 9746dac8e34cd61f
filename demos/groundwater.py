"""Hydraulic tomography: an aquifer's log-permeability, from the heads in 16 pumping tests.

-div(k grad h) = -q, between two rivers. The tests differ only in q, so they share one matrix.
"""

import numpy as np
import ufl
from common import distance, field, grid, report
from dolfinx import fem

import femsesop as fs

PUMPS, PIEZOMETERS = grid(4), grid(8)
NOISE = 2e-3


def truth(x):
    channel = np.exp(-(((x[1] - 0.65 - 0.12 * np.sin(2 * np.pi * x[0])) / 0.14) ** 2))
    clay = np.exp(-((distance(x, 0.6, 0.25) / 0.18) ** 2))
    return np.exp(1.5 * channel - 1.5 * clay)


def aquifer(cells, permeability, **prior):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    Q = fem.functionspace(domain.mesh, ("Lagrange", 1))
    h, v, k = fem.Function(V, name="head"), ufl.TestFunction(V), field(Q, "k", permeability)
    pump = fem.Constant(domain.mesh, (0.0, 0.0))
    offset = (ufl.SpatialCoordinate(domain.mesh) - pump) / 0.05
    q = ufl.exp(-ufl.dot(offset, offset)) / (np.pi * 0.05**2)
    residual = k * ufl.dot(ufl.grad(h), ufl.grad(v)) * ufl.dx + q * v * ufl.dx(degree=8)
    rivers = fem.locate_dofs_topological(V, 1, domain.facets(["left", "right"]))
    model = fs.Model(residual, h, fs.Unknown(k, **prior), [fem.dirichletbc(0.0, rivers, V)])
    return model, fs.Points(h, PIEZOMETERS), pump


def build(cells, seed=0, pumps=PUMPS, penalty="h1", transform="log"):
    fine, heads, pump = aquifer(2 * cells, truth)
    data = [fs.predict(fine, heads, {pump: place}) for place in pumps]

    model, heads, pump = aquifer(cells, 1.0, penalty=penalty, transform=transform)
    tests = [
        fs.Measurement(heads, values, NOISE, given={pump: place}, noise_seed=seed)
        for place, values in zip(pumps, data, strict=True)
    ]
    return fs.Problem(model, tests)


def main(cells=32):
    return report("groundwater", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
