"""Corrosion on the hidden side of a plate, from the temperature of the side that is heated.

Δu = 0, with ∂u/∂n = 1 on top and ∂u/∂n + γu = 0 underneath. The unknown γ lives on that boundary.
"""

import numpy as np
import ufl
from common import field, report
from dolfinx import fem
from matplotlib.figure import Figure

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
    result = fs.solve(build(cells), truth=truth)
    space = result.unknown.function_space
    nodes = np.column_stack([space.tabulate_dof_coordinates()[:, :2], result.unknown.x.array])
    hidden = np.vstack(space.mesh.comm.allgather(nodes[np.isclose(nodes[:, 1], 0)]))
    x, _, gamma = hidden[hidden[:, 0].argsort()].T

    figure = Figure(figsize=(6, 3), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "x", "ylabel": "γ on the hidden side"})
    axes.plot(x, truth([x]), "k--", label="truth")
    axes.plot(x, gamma, label="reconstruction")
    axes.legend()
    return report("corrosion", result, figure)


if __name__ == "__main__":
    main()
