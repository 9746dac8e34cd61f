"""Inclusions with sharp edges: total variation against the L² penalty, both within bounds.

-div(a grad u) = 0, with u known inside for two applied voltages. Every multiple of a gives the same
u, so a is taken as known near the surface. The errors are in L¹.
"""

import numpy as np
import ufl
from common import distance, field, l1_error, report, say
from dolfinx import fem

import femsesop as fs

BOUNDS, NOISE = (0.2, 3.0), 2e-3
VOLTAGES = [lambda x: x[0], lambda x: x[1]]


def truth(x):
    disk = distance(x, 0.33, 0.65) < 0.18
    box = (abs(x[0] - 0.6875) < 0.1875) & (abs(x[1] - 0.25) < 0.125)
    return np.select([disk, box], [3.0, 0.3], 1.0)


def near_surface(x):
    return np.where(abs(x[:2] - 0.5).max(axis=0) > 0.45, 1.0, np.nan)


def conductor(cells, conductivity, **prior):
    domain = fs.builtin_mesh("square", cells)
    V, Q = (fem.functionspace(domain.mesh, each) for each in [("Lagrange", 1), ("DG", 0)])
    u, v, a = fem.Function(V, name="u"), ufl.TestFunction(V), field(Q, "a", conductivity)
    voltage = fem.Function(V)
    bc = fem.dirichletbc(voltage, fem.locate_dofs_topological(V, 1, domain.facets()))
    residual = a * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return fs.Model(residual, u, fs.Unknown(a, **prior), [bc]), fs.Field(u), voltage


def build(cells, seed=0, penalty="tv", bounds=BOUNDS, transform="log"):
    fine, potential, voltage = conductor(2 * cells, truth)
    data = [fs.predict(fine, potential, {voltage: each}) for each in VOLTAGES]

    prior = {"penalty": penalty, "bounds": bounds, "known": near_surface, "transform": transform}
    model, potential, voltage = conductor(cells, 1.0, **prior)
    measurements = [
        fs.Measurement(potential, values, NOISE, given={voltage: each}, noise_seed=seed)
        for each, values in zip(VOLTAGES, data, strict=True)
    ]
    return fs.Problem(model, measurements)


def main(cells=48):
    errors = {}
    for penalty in ("lp", "tv"):
        result = fs.solve(build(cells, penalty=penalty), truth=truth)
        errors[penalty] = l1_error(report(f"inclusions_{penalty}", result).unknown, truth)
    say(f"L¹ errors: {errors['lp']:.1%} with the L² penalty, {errors['tv']:.1%} with TV")
    return errors


if __name__ == "__main__":
    main()
