"""Solids and systems in SI units, each with its closed form."""

from types import SimpleNamespace

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

STEEL, POISSON, LOAD = 2e11, 0.3, 1e5
EXPANSION, HEATING, VISCOSITY, SPEED = 1.2e-5, 50.0, 1e-3, 1e-5
ROCK, PERMEABILITY, HEIGHT = 1e9, 1e-15, 2.0


def stress(d, young):
    """In plane strain, or in space."""
    strain = ufl.sym(ufl.grad(d))
    trace = POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(len(d))
    return young / (1 + POISSON) * (strain + trace)


def confined(young):
    """The modulus of a body that cannot widen."""
    return young * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))


def parameter(domain, name, value):
    constant = fem.Constant(domain.mesh, float(value))
    return constant, fs.Unknown(constant, name=name, transform="log")


def taylor_hood(domain):
    """A state of a quadratic vector and a linear scalar, with its test functions."""
    cell = domain.mesh.basix_cell()
    parts = basix.ufl.element("P", cell, 2, shape=(2,)), basix.ufl.element("P", cell, 1)
    W = fem.functionspace(domain.mesh, basix.ufl.mixed_element(parts))
    return W, fem.Function(W, name="w"), *ufl.TestFunctions(W)


def rollers(domain, part, sides):
    axes = {"left": 0, "right": 0, "bottom": 1, "top": 1}
    return [fs.Dirichlet(0.0, domain.facets(side), part=part.sub(axes[side])) for side in sides]


def heated_bar(cells=4, young=STEEL, expansion=EXPANSION):
    """A unit square between two walls. Its temperature rises linearly from left to right."""
    domain = fs.builtin_mesh("square", cells)
    W, w, v, q = taylor_hood(domain)
    (E, modulus), (alpha, swelling) = (
        parameter(domain, *each) for each in (("E", young), ("alpha", expansion))
    )
    d, T = ufl.split(w)
    total = stress(d, E) - E / (1 - 2 * POISSON) * alpha * T * ufl.Identity(2)
    form = (ufl.inner(total, ufl.grad(v)) + 50 * ufl.dot(ufl.grad(T), ufl.grad(q))) * ufl.dx
    bcs = rollers(domain, W.sub(0), ["left", "right", "bottom", "top"])
    ends = {"left": 0.0, "right": HEATING}
    bcs += [fs.Dirichlet(T, domain.facets(side), part=W.sub(1)) for side, T in ends.items()]
    model = fs.Model(form, w, [modulus, swelling], bcs, state_names=["d", "T"], displacements=["d"])
    return SimpleNamespace(model=model, domain=domain, W=W, w=w, stress=total)


def bar_displacement(x):
    return EXPANSION * (1 + POISSON) / (1 - POISSON) * HEATING * x * (x - 1) / 2


BAR_STRESS = -STEEL / (1 - 2 * POISSON) * EXPANSION * HEATING / 2


def bar_problem(bar):
    """Displacements, stresses and the force on a wall, with seeded noise."""
    generator = np.random.default_rng(0)
    points = generator.random((40, 2))
    exact = np.outer(bar_displacement(points[:, 0]), [1, 0])
    kinds = [
        (fs.Points(bar.w.sub(0), points), exact, 1e-6, None),
        (fs.Points(bar.stress[0, 0], points[:5]), np.full(5, BAR_STRESS), 1e6, "stress"),
        (fs.TotalFlux(bar.domain.ds("right"), part=bar.W.sub(0)), [BAR_STRESS, 0], 1e6, "force"),
    ]
    measurements = [
        fs.Measurement(what, generator.normal(values, sigma), sigma=sigma, label=label)
        for what, values, sigma, label in kinds
    ]
    return fs.Problem(bar.model, measurements)


def channel(cells=4, viscosity=VISCOSITY):
    """Poiseuille's flow through a square of 1 mm, with the velocity given all round."""
    domain = fs.builtin_mesh("square", cells, upper=(1e-3, 1e-3))
    W, w, v, q = taylor_hood(domain)
    mu, unknown = parameter(domain, "mu", viscosity)
    (u, p), y = ufl.split(w), ufl.SpatialCoordinate(domain.mesh)[1] / 1e-3
    total = 2 * mu * ufl.sym(ufl.grad(u)) - p * ufl.Identity(2)
    form = (ufl.inner(total, ufl.grad(v)) + ufl.div(u) * q) * ufl.dx
    walls = domain.facets(["left", "right", "bottom", "top"])
    bcs = [fs.Dirichlet(ufl.as_vector([4 * SPEED * y * (1 - y), 0]), walls, part=W.sub(0))]
    model = fs.Model(form, w, unknown, bcs, zero_mean=W.sub(1), state_names=["u", "p"])
    return SimpleNamespace(model=model, domain=domain, W=W, w=w)


def channel_pressure(x):
    return 8 * VISCOSITY * SPEED / 1e-6 * (0.5e-3 - x)


def column(cells=16, young=ROCK, permeability=PERMEABILITY, **time):
    """Terzaghi's column, loaded and drained at its top from t = 0 on."""
    domain = fs.builtin_mesh("rectangle", (1, cells), upper=(0.25, HEIGHT))
    W, w, v, q = taylor_hood(domain)
    (E, modulus), (k, conduction) = (
        parameter(domain, *each) for each in (("E", young), ("k", permeability))
    )
    (d, p), rate, t = ufl.split(w), fem.Function(W), fem.Constant(domain.mesh, 0.0)
    total = stress(d, E) - p * ufl.Identity(2)
    flow = ufl.div(ufl.split(rate)[0]) * q + k / VISCOSITY * ufl.dot(ufl.grad(p), ufl.grad(q))
    form = (ufl.inner(total, ufl.grad(v)) + flow) * ufl.dx + LOAD * v[1] * domain.ds("top")
    bcs = rollers(domain, W.sub(0), ["left", "right", "bottom"])
    bcs.append(fs.Dirichlet(0.0, domain.facets("top"), part=W.sub(1)))
    model = fs.Model(
        form, w, [modulus, conduction], bcs, time=fs.Time(t, rate, **time), state_names=["d", "p"]
    )
    return SimpleNamespace(model=model, domain=domain, W=W, w=w, stress=total)


def terzaghi(times, young=ROCK, permeability=PERMEABILITY):
    """The displacement of the top, and the pressure at the bottom."""
    roots = np.pi * (np.arange(200) + 0.5)
    rates = permeability / VISCOSITY * confined(young) * (roots / HEIGHT) ** 2
    decay = np.exp(-np.outer(times, rates))
    settlement = LOAD * HEIGHT / confined(young) * (1 - decay @ (2 / roots**2))
    return -settlement, LOAD * decay @ (2 * np.sin(roots) / roots)
