"""Elastography with shear waves: a map of the shear modulus, from harmonic displacements.

ρ ∂²d/∂t² = div(stress) in a slice of soft tissue, whose modulus has a loss factor of 0.1. A plate
shakes its top at 20 and 40 Hz, and both components of the complex displacement are read on a grid.
The run starts from half of the true modulus.
"""

from common import distance, field, grid, report
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem, elasticity

WIDTH, DENSITY, POISSON, LOSS = 0.08, 1000.0, 0.45, 0.1
FREQUENCIES, SHAKE, NOISE = [20.0, 40.0], 1e-4, 3e-6


def truth(x):
    """In pascals: a stiff lesion and a soft one."""
    stiff, soft = distance(x, 0.028, 0.05) < 0.012, distance(x, 0.057, 0.035) < 0.01
    return 3000.0 + 5000.0 * stiff - 1200.0 * soft


def tissue(cells, modulus, **prior):
    domain = fs.builtin_mesh("rectangle", cells, upper=[WIDTH, WIDTH])
    mu = field(fem.functionspace(domain.mesh, ("Lagrange", 1)), "mu", modulus)
    system = EquationSystem(domain, {"d": 2}, vectors=["d"], harmonic=True)
    young = 2 * (1 + POISSON) * mu * (1 + 1j * LOSS)
    solid = elasticity(system, "d", young=young, poisson=POISSON, plane="strain", density=DENSITY)
    system.equation("d", solid.flux, solid.source, dirichlet={"top": [SHAKE, 0], "bottom": 0})
    voxels = fs.Points(system.function("d"), WIDTH * grid(20))
    return system.model(fs.Unknown(mu, unit="Pa", **prior)), voxels


def build(cells, seed=0, penalty="h1"):
    fine = tissue(2 * cells, truth)
    model, voxels = tissue(cells, 1500.0, penalty=penalty, transform="log")
    measurements = [
        fs.Measurement(voxels, fs.predict(*fine, frequency=f), NOISE, frequency=f, noise_seed=seed)
        for f in FREQUENCIES
    ]
    return fs.Problem(model, measurements)


def main(cells=16):
    return report("shear_waves", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
