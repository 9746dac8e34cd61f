"""Microwave imaging of two touching dielectric cylinders, from antennas far outside the mesh.

Δu + ε ω²/c² u = 0 for the electric field along the cylinders, whose permittivities ε are 1.5 and 3.
Eight line sources light them at 2 to 5 GHz, and 60 receivers read the scattered field 1.7 m away.
Only a disk around the objects is meshed. The size of the noise, 5 %, is not stated.
"""

import numpy as np
from common import distance, field, report, say
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem

LIGHT, FREQUENCIES, NOISE = 299_792_458.0, [2e9, 3e9, 4e9, 5e9], 0.05
# The centre, the radius and the permittivity of each cylinder.
CYLINDERS = {"foam": ((0.01, 0.0), 0.04, 1.5), "plastic": ((-0.045, 0.0), 0.015, 3.0)}


def ring(count, radius, turn=0.0):
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


SOURCES, RECEIVERS = [fs.PointSource(at) for at in ring(8, 1.7)], ring(60, 1.7, 0.25)


def truth(x):
    return 1 + sum((eps - 1) * (distance(x, *at) < r) for at, r, eps in CYLINDERS.values())


def scatterer(cells, permittivity, element):
    domain = fs.builtin_mesh("disk", cells, radius=0.075)
    eps = field(fem.functionspace(domain.mesh, element), "permittivity", permittivity)
    system = EquationSystem(domain, {"u": 2}, harmonic=True)
    u = system["u"]
    system.equation("u", system.grad(u), -eps * system.dtt(u) / LIGHT**2, absorbing="boundary")
    model = system.model(fs.Unknown(eps, penalty="tv", bounds=(1, None)))
    return model, fs.Points(u, RECEIVERS, scattered=True)


def build(cells, seed=0):
    fine, seen = scatterer(3 * cells // 2, truth, ("DG", 1))
    model, receivers = scatterer(cells, 1.0, ("Lagrange", 1))
    random, measurements = np.random.default_rng(seed), []
    for frequency in FREQUENCIES:
        for source in SOURCES:
            exact = fs.predict(fine, seen, sources=[source], frequency=frequency)
            noise = random.normal(size=(len(exact), 2)) @ [1, 1j]
            values = exact + NOISE * np.linalg.norm(exact) / np.linalg.norm(noise) * noise
            measurements.append(
                fs.Measurement(receivers, values, sources=[source], frequency=frequency)
            )
    return fs.Problem(model, measurements)


def permittivities(found):
    """The mean in each cylinder, away from its edge."""
    space, means = found.function_space, {}
    count = space.dofmap.index_map.size_local
    x, values = space.tabulate_dof_coordinates()[:count].T, found.x.array[:count]
    for name, (at, radius, _) in CYLINDERS.items():
        inside = values[distance(x, *at) < 0.7 * radius]
        means[name] = np.concatenate(space.mesh.comm.allgather(inside)).mean()
    return means


def main(cells=30):
    result = report("microwave", fs.solve(build(cells), truth=truth))
    for name, mean in permittivities(result.unknown).items():
        say(f"{name}: permittivity {mean:.2f}, truly {CYLINDERS[name][2]}")
    return result


if __name__ == "__main__":
    main()
