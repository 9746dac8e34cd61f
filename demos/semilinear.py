"""A reactor: the rate of a second-order reaction, from an image of the concentration.

-ε Δu + b·grad u + k u² = 0. The equation is neither linear nor symmetric; nothing has to say so.
"""

import numpy as np
import ufl
from common import distance, field, report
from dolfinx import fem

import femsesop as fs

DIFFUSION, NOISE = 0.05, 2e-3


def truth(x):
    catalyst = np.exp(-((distance(x, 0.35, 0.65) / 0.15) ** 2))
    return 1 + 3 * catalyst + 2 * np.exp(-((distance(x, 0.65, 0.3) / 0.15) ** 2))


def reactor(cells, rate, **prior):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, k = fem.Function(V, name="u"), ufl.TestFunction(V), field(V, "k", rate)
    y = ufl.SpatialCoordinate(domain.mesh)[1]
    transport = DIFFUSION * ufl.dot(ufl.grad(u), ufl.grad(v)) + 4 * y * (1 - y) * u.dx(0) * v
    residual = (transport + k * u**2 * v) * ufl.dx
    inlet = fem.locate_dofs_topological(V, 1, domain.facets("left"))
    model = fs.Model(residual, u, fs.Unknown(k, **prior), [fem.dirichletbc(1.0, inlet, V)])
    return model, fs.Field(u)


def build(cells, seed=0, penalty="h1"):
    data = fs.predict(*reactor(2 * cells, truth))
    model, image = reactor(cells, 1.0, penalty=penalty, transform="log")
    return fs.Problem(model, fs.Measurement(image, data, NOISE, noise_seed=seed))


def main(cells=48):
    return report("semilinear", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
