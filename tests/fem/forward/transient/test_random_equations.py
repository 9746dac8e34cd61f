"""Random equations with switches and pulses, against SciPy's integrator.

One cell with one value makes each an ordinary differential equation. All share two forms.
"""

from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import solve_ivp

import femsesop as fs

END = 2.0
GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
UFL = SimpleNamespace(exp=ufl.exp, where=ufl.conditional, max=ufl.max_value, sign=ufl.sign)
NUMPY = SimpleNamespace(exp=np.exp, where=np.where, max=np.maximum)
SHAPES = {
    "box": lambda m, s: m.where(abs(s) < 1, 0.5, 0.0),
    "gaussian": lambda m, s: m.exp(-(s**2)),
    "triangle": lambda m, s: m.max(1 - abs(s), 0.0),
    "lorentzian": lambda m, s: 0.3 / (1 + s * s),
}


def draw(seed):
    """Each term is present in some draws, and has a zero factor in the others."""
    rng = np.random.default_rng(seed)

    def sometimes(chance, low, high):
        return rng.uniform(low, high) * (rng.random() < chance)

    p = {"decay": rng.uniform(0, 1), "drive": rng.uniform(0.5, 1), "off": rng.uniform(1, 3)}
    # Odd seeds are nonlinear. Their steps cost more, so they get fewer pulses in time.
    chance = 0.1 if seed % 2 else 0.35
    for name in SHAPES:
        p[name], p[f"{name}_width"] = sometimes(chance, -0.5, 1), 10 ** rng.uniform(-7, -1)
        p[f"{name}_time"], p[f"{name}_delay"] = rng.uniform(0.1, 1.5), sometimes(0.4, 0, 0.4)
    laws = {
        "boost": (0.4, 0.1, 1),
        "spike": (0.4, 1, 9),
        "drag": (0.4, 0, 3),
        "grip": (0.2, 0, 0.2),
    }
    p |= {name: sometimes(*how) * (seed % 2) for name, how in laws.items()}
    p |= {name: rng.uniform(0.1, 0.6) for name in ("threshold", "level", "limit")}
    # The steps follow a term even if its factor is zero, so the absent ones are moved away.
    places = {"boost": "threshold", "spike": "level", "drag": "limit"}
    places |= {name: f"{name}_time" for name in SHAPES}
    p |= {place: 100.0 for name, place in places.items() if not p[name]}
    return p | {"spread": 10 ** rng.uniform(-2.5, -1)}, np.sort(rng.uniform(0.05, END, 6))


def source(m, p, t, x):
    total = m.where(t < p["off"], p["drive"], 0.3)
    for name, shape in SHAPES.items():
        width, centre = p[f"{name}_width"], p[f"{name}_time"] + p[f"{name}_delay"] * x
        total = total + p[name] / width * shape(m, (t - centre) / width)
    return total


def reaction(m, p, u):
    spike = p["spike"] * m.exp(-(((u - p["level"]) / p["spread"]) ** 2))
    return m.where(u > p["threshold"], p["boost"], 0.0) + spike


@cache
def compiled(is_linear):
    mesh = fs.builtin_mesh("interval", 1).mesh
    V = fem.functionspace(mesh, ("DG", 0))
    u, u_t, v, t = fem.Function(V), fem.Function(V), ufl.TestFunction(V), fem.Constant(mesh, 0.0)
    p = {name: fem.Constant(mesh, 1.0) for name in draw(0)[0]}
    terms = u_t + p["decay"] * u - source(UFL, p, t, ufl.SpatialCoordinate(mesh)[0])
    if not is_linear:
        terms += p["drag"] * ufl.conditional(u_t > p["limit"], u_t - p["limit"], 0.0)
        terms += p["grip"] * ufl.sign(u_t) - reaction(UFL, p, u)
    model = fs.Model(terms * v * ufl.dx(degree=3), u, p["decay"], time=fs.Time(t, u_t))
    return model, p, fs.Points(u, [[0.5]])


def reference(p, times):
    def rate(t, u):
        force = source(NUMPY, p, t, GAUSS_POINTS).mean() + reaction(NUMPY, p, u) - p["decay"] * u
        force = np.sign(force) * np.maximum(abs(force) - p["grip"], 0)
        return np.minimum(force, (force + p["drag"] * p["limit"]) / (1 + p["drag"]))

    # The integrator is told where the pulses are, and takes short steps through that in u.
    breaks, offsets = [[0, p["off"]], times], np.r_[0, 4.0 ** np.arange(12)]
    for name in (each for each in SHAPES if p[each]):
        for centre in p[f"{name}_time"] + p[f"{name}_delay"] * GAUSS_POINTS:
            breaks += [centre + sign * p[f"{name}_width"] * offsets for sign in (-1, 1)]
    found = {0.0: np.zeros(1)}
    for span in pairwise(np.unique(np.concatenate(breaks).clip(0, times[-1]))):
        longest = min(p["spread"], np.ptp(span) * p["spread"] * 4) if p["spike"] else np.inf
        run = solve_ivp(rate, span, found[span[0]], rtol=1e-7, atol=1e-9, max_step=longest)
        found[span[1]] = run.y[:, -1]
    return np.concatenate([found[each] for each in times])


def error_of(seed):
    """The error as a share of the readings, or None if the equation is refused."""
    (p, times), (model, constants, sensor) = draw(seed), compiled(seed % 2 == 0)
    for name, value in p.items():
        constants[name].value = value
    try:
        found = fs.predict(model, sensor, times=times)
    except fs.InputError as error:
        assert "nonlinear solve failed" in str(error)
        return None
    exact = reference(p, times)
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 1, 7, 9, 11, 19])
def test_a_random_equation_agrees_with_scipy(seed):
    assert error_of(seed) < 1e-3
