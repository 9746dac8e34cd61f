"""Transient hydraulic tomography: a transmissivity with error bars, from drawdown curves.

S h_t - div(T grad h) = -Q δ(x - well). Four wells are pumped in turn, and each is switched off
halfway. Nine piezometers record the drawdown and the recovery. The data choose the prior.
"""

import numpy as np
import ufl
from common import distance, field, grid, report
from dolfinx import fem

import femsesop as fs

WELLS, PIEZOMETERS = [(0.3, 0.3), (0.7, 0.3), (0.3, 0.7), (0.7, 0.7)], grid(3)
TIMES, NOISE = np.array([[0.0125], [0.025], [0.05], [0.1], [0.15], [0.2]]), 2e-3


def truth(x):
    gravel = np.exp(-((distance(x, 0.35, 0.6) / 0.2) ** 2))
    clay = np.exp(-((distance(x, 0.7, 0.35) / 0.2) ** 2))
    return np.exp(1.2 * gravel - 1.2 * clay)


def aquifer(cells, transmissivity, wells):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    h, h_t, v = fem.Function(V, name="head"), fem.Function(V), ufl.TestFunction(V)
    T, t = field(V, "T", transmissivity), fem.Constant(domain.mesh, 0.0)
    residual = (h_t * v + T * ufl.dot(ufl.grad(h), ufl.grad(v))) * ufl.dx
    unknown = fs.Unknown(T, penalty="matern", transform="log")
    rivers = fs.Dirichlet(0, domain.facets(["left", "right"]))
    model = fs.Model(residual, h, unknown, [rivers], time=fs.Time(t, h_t))
    pumps = [fs.PointSource(well, ufl.conditional(t < 0.1, -1, 0)) for well in wells]
    return model, fs.Points(h, PIEZOMETERS), pumps


def build(cells, seed=0, wells=WELLS):
    fine, heads, pumps = aquifer(2 * cells, truth, wells)
    data = [fs.predict(fine, heads, sources=[pump], times=TIMES) for pump in pumps]

    model, heads, pumps = aquifer(cells, 1.0, wells)
    tests = [
        fs.Measurement(heads, values, NOISE, times=TIMES, sources=[pump], noise_seed=seed)
        for pump, values in zip(pumps, data, strict=True)
    ]
    return fs.Problem(model, tests)


def main(cells=30):
    return report("pumping_tomography", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
