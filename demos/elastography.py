"""Elastography in 3D: a stiff inclusion in a block, from its displacement under a load.

-div(2μ ε(u) + λ div(u) I) = 0, with a known Poisson's ratio. The block stands on a rigid plate.
"""

import numpy as np
import ufl
from common import distance, field, report
from dolfinx import fem

import femsesop as fs

POISSON, NOISE = 0.3, 2e-4


def truth(x):
    return 2.5 - 1.5 * np.tanh((distance(x, 0.5, 0.5, 0.5) - 0.25) / 0.05)


def block(cells, modulus, **prior):
    domain = fs.builtin_mesh("cube", cells, cell_type="hexahedron")
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (3,)))
    Q = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, mu = fem.Function(V, name="u"), ufl.TestFunction(V), field(Q, "mu", modulus)
    strain = ufl.sym(ufl.grad(u))
    stress = 2 * mu * (strain + POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(3))
    residual = ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=3) + 0.05 * v[2] * domain.ds("top")
    plate = fem.locate_dofs_topological(V, 2, domain.facets("bottom"))
    bcs = [fem.dirichletbc(np.zeros(3), plate, V)]
    return fs.Model(residual, u, fs.Unknown(mu, **prior), bcs, displacements=[u.name]), fs.Field(u)


def build(cells, seed=0, penalty="tv"):
    data = fs.predict(*block(3 * cells // 2, truth))
    model, displacement = block(cells, 1.0, penalty=penalty, transform="log")
    return fs.Problem(model, fs.Measurement(displacement, data, NOISE, noise_seed=seed))


def main(cells=16):
    return report("elastography", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
