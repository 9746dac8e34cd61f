"""A buried disk: its centre, radius and conductivity, from potentials on the rim of a round body.

-div(a∇u) = 0, where a is k inside the disk and 1 outside. Four patterns of current cross the rim.
The data come from a mesh that follows the disk. The fit's mesh does not, and never changes.
"""

from pathlib import Path

import numpy as np
import ufl
from common import say
from dolfinx import fem

import femsesop as fs

TRUTH = {"cx": 0.35, "cy": 0.25, "R": 0.35, "k": 4.0}
START = {"cx": -0.3, "cy": -0.2, "R": 0.2, "k": 2.0}
NOISE = 2e-3
ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
SENSORS = 0.99 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def experiments(domain, conductivity, unknowns):
    """The model, its sensors, and what each pattern of current sets."""
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    u, v, (x, y) = fem.Function(V, name="u"), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    pattern = fem.Constant(domain.mesh, np.zeros(4))
    current = ufl.dot(pattern, ufl.as_vector([x, y, x**2 - y**2, 2 * x * y]))
    residual = conductivity * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx - current * v * ufl.ds
    model = fs.Model(residual, u, unknowns, zero_mean=True)
    return model, fs.Points(u, SENSORS), [{pattern: each} for each in np.eye(4)]


def exact_readings(cells):
    disk = fs.Circle((TRUTH["cx"], TRUTH["cy"]), TRUTH["R"])
    domain = fs.polygon_mesh(fs.Circle((0, 0), 1), cells, regions={"disk": disk})
    a = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    a.x.array[:] = 1
    a.x.array[domain.cells("disk")] = TRUTH["k"]
    model, sensors, patterns = experiments(domain, a, a)
    return [fs.predict(model, sensors, given=each) for each in patterns]


def build(cells, readings, seed=0, start=START):
    domain = fs.polygon_mesh(fs.Circle((0, 0), 1), cells)
    cx, cy, R, k = (fem.Constant(domain.mesh, start[name]) for name in TRUTH)
    x, y = ufl.SpatialCoordinate(domain.mesh)
    a = ufl.conditional(ufl.sqrt((x - cx) ** 2 + (y - cy) ** 2) < R, k, 1.0)
    unknowns = [
        fs.Unknown(cx, name="cx", bounds=(-0.8, 0.8)),
        fs.Unknown(cy, name="cy", bounds=(-0.8, 0.8)),
        fs.Unknown(R, name="R", bounds=(0.1, 0.8)),
        fs.Unknown(k, name="k", transform="log"),
    ]
    model, sensors, patterns = experiments(domain, a, unknowns)
    noisy = np.random.default_rng(seed).normal(readings, NOISE)
    pairs = zip(noisy, patterns, strict=True)
    return fs.Problem(model, [fs.Measurement(sensors, d, NOISE, given=g) for d, g in pairs])


def main(cells=32):
    result = fs.solve(build(cells, exact_readings(2 * cells)), starts=1, intervals="linear")
    for name, true in TRUTH.items():
        found = result.estimates[name]
        say(f"{name} = {found.value:.3f} ({found.lower:.3f} to {found.upper:.3f}), truly {true}")
    Path("results").mkdir(exist_ok=True)
    result.plot("results/buried_disk.png")
    return result


if __name__ == "__main__":
    main()
