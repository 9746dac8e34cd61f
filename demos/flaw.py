"""A flaw in an elastic plate, from waves that are recorded at a few sensors on its rim.

u_tt = div σ(u) in plane stress, with free edges. A tap on the rim sends out a pulse, which the
soft spot delays and scatters. Two taps are recorded, each by twelve sensors in both directions.
"""

import numpy as np
import ufl
from common import distance, field, report
from dolfinx import fem

import femsesop as fs

TAPS = [((0.0, 0.5), (1, 0)), ((0.5, 0.0), (0, 1))]
SENSORS = [p for s in (0.2, 0.4, 0.8) for p in ((s, 0), (1, s), (1 - s, 1), (0, 1 - s))]
TIMES, NOISE, POISSON = np.linspace(0.6, 3.2, 27)[:, None], 6e-3, 0.3


def truth(x):
    return 1 - 0.5 * np.exp(-((distance(x, 0.6, 0.4) / 0.12) ** 4))


def plate(cells, stiffness, steps):
    domain = fs.builtin_mesh("square", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2, (2,)))
    u, u_tt, v = fem.Function(V, name="u"), fem.Function(V), ufl.TestFunction(V)
    E = field(fem.functionspace(domain.mesh, ("Lagrange", 1)), "E", stiffness)
    strain = ufl.sym(ufl.grad(u))
    dilation = POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2)
    stress = E / (1 + POISSON) * (strain + dilation)
    residual = (ufl.dot(u_tt, v) + ufl.inner(stress, ufl.grad(v))) * ufl.dx
    t = fem.Constant(domain.mesh, 0.0)
    phase = ((t - 1) / 0.35) ** 2
    pulse = (1 - 2 * phase) * ufl.exp(-phase)
    taps = [fs.PointSource(at, pulse * ufl.as_vector(direction)) for at, direction in TAPS]
    unknown = fs.Unknown(E, penalty="tv", bounds=(0.1, 1))
    model = fs.Model(residual, u, unknown, time=fs.Time(t, acceleration=u_tt, steps=steps))
    return model, fs.Points(u, SENSORS), taps


def build(cells, seed=0, steps=None):
    fine, sensors, taps = plate(3 * cells // 2, truth, steps or 600)
    data = [fs.predict(fine, sensors, sources=[tap], times=TIMES) for tap in taps]

    model, sensors, taps = plate(cells, 1.0, steps)
    records = [
        fs.Measurement(sensors, values, NOISE, times=TIMES, sources=[tap], noise_seed=seed)
        for tap, values in zip(taps, data, strict=True)
    ]
    return fs.Problem(model, records)


def main(cells=18):
    return report("flaw", fs.solve(build(cells), truth=truth))


if __name__ == "__main__":
    main()
