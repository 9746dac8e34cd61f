"""Corrosion on the hidden side of a plate, from the temperature of the side that is heated.

Δu = 0, with ∂u/∂n = 1 on top and ∂u/∂n + γu = 0 underneath. The unknown γ lives on that boundary.
"""

import numpy as np
import ufl
from common import field, report
from dolfinx import fem

import femsesop as fs

THICKNESS, NOISE = 0.125, 1e-3


def truth(x):
    return 1 + 3 * np.exp(-(((x[0] - 0.3) / 0.1) ** 2)) + np.exp(-(((x[0] - 0.75) / 0.1) ** 2))


def plate(cells, transfer, **prior):
    domain = fs.builtin_mesh("square", cells)
    domain.mesh.geometry.x[:, 1] *= THICKNESS
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, gamma = fem.Function(V, name="u"), ufl.TestFunction(V), field(V, "gamma", transfer)
    visible, hidden = domain.ds("top"), domain.ds("bottom")
    residual = ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + gamma * u * v * hidden - v * visible
    return fs.Model(residual, u, fs.Unknown(gamma, on=hidden, **prior)), fs.Field(u, visible)


def build(cells, seed=0, penalty="h1"):
    data = fs.predict(*plate(2 * cells, truth))
    model, temperature = plate(cells, 1.0, penalty=penalty, transform="log")
    return fs.Problem(model, fs.Measurement(temperature, data, NOISE, noise_seed=seed))


def main(cells=96):
    return report("corrosion", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
