"""The strategies for a nonlinear state, each tried alone on random equations."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.algebra import _state

type Case = tuple[fs.Model, Callable[[np.random.Generator], None]]


def decades(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scalar_laws(domain: fs.Domain) -> Iterator[tuple[str, Case]]:
    """``-div(flux) + reaction = f``, with u given on two sides or on none."""
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    p, f, left, right = (fem.Constant(domain.mesh, 1.0) for _ in range(4))
    slope = ufl.grad(u)
    sides = [fs.Dirichlet(left, domain.facets("left")), fs.Dirichlet(right, domain.facets("right"))]
    # The flux, the reaction, the boundary conditions, and the range of p.
    laws = {
        "radiative conduction": (p * u**3 * slope, 0, sides, (0.1, 10)),
        "unconfined aquifer": (p * u * slope, 0, sides, (0.1, 10)),
        "unsaturated soil": (ufl.exp(p * u) * slope, 0, sides, (0.01, 1)),
        "power-law fluid": ((1e-8 + ufl.dot(slope, slope)) ** (p - 1) * slope, 0, sides, (0.6, 2)),
        "Poisson-Boltzmann": (slope, p * ufl.sinh(u), sides, (0.1, 1000)),
        "Michaelis-Menten": (slope, 100 * u / (p + abs(u)), sides, (0.001, 1)),
        "Burgers": (p * slope, u * u.dx(0), sides, (0.3, 10)),
        "heater with a threshold": (slope, -ufl.conditional(u > p, 5, 0), sides, (0.1, 10)),
        "insulated radiator": (slope, p * u**3, [], (0.01, 100)),
    }
    for name, (flux, reaction, bcs, limits) in laws.items():

        def draw(rng: np.random.Generator, limits: Any = limits) -> None:
            p.value, f.value = decades(rng, *limits), decades(rng, 0.01, 100)
            left.value, right.value = decades(rng, 0.1, 30), decades(rng, 0.1, 30)

        residual = (ufl.dot(flux, ufl.grad(v)) + (reaction - f) * v) * ufl.dx(degree=2)
        yield name, (fs.Model(residual, u, f, bcs), draw)


def rubber(domain: fs.Domain) -> Case:
    """A neo-Hookean block under its weight, whose top is pressed, stretched and sheared."""
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    u, weight = fem.Function(V), fem.Constant(domain.mesh, 0.0)
    top = fem.Constant(domain.mesh, (0.0, 0.0))
    F = ufl.Identity(2) + ufl.grad(u)
    log_volume = ufl.ln(ufl.det(F))
    energy = ufl.inner(F, F) / 2 - log_volume + 2 * log_volume**2 + weight * u[1]
    residual = ufl.derivative(energy * ufl.dx(degree=1), u, ufl.TestFunction(V))
    bcs = [fs.Dirichlet([0, 0], domain.facets("bottom")), fs.Dirichlet(top, domain.facets("top"))]

    def draw(rng: np.random.Generator) -> None:
        top.value, weight.value = rng.uniform([-1, -0.4], [1, 2]), decades(rng, 0.1, 10)

    return fs.Model(residual, u, weight, bcs), draw


def cavity(domain: fs.Domain) -> Case:
    """The lid-driven cavity, at Reynolds numbers up to 2,000."""
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(domain.mesh, basix.ufl.mixed_element([velocity, pressure]))
    w, viscosity = fem.Function(W), fem.Constant(domain.mesh, 1.0)
    (u, p), (v, q), x = ufl.split(w), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain.mesh)
    stress = viscosity * ufl.grad(u) - p * ufl.Identity(2)
    residual = ufl.inner(stress, ufl.grad(v)) + ufl.dot(ufl.grad(u) * u, v) - q * ufl.div(u)
    lid = ufl.as_vector([4 * x[0] * (1 - x[0]) * x[1] ** 20, 0])
    walls = fs.Dirichlet(lid, domain.facets(), part=W.sub(0))

    def draw(rng: np.random.Generator) -> None:
        viscosity.value = 1 / decades(rng, 20, 2000)

    return fs.Model(residual * ufl.dx, w, viscosity, [walls], zero_mean=W.sub(1)), draw


def successes(model: fs.Model) -> list[str]:
    """The strategies that find the state, in the order in which they are tried."""
    found, every = [], _state.strategies

    def try_all(*arguments: Any) -> dict[str, Any]:
        for name, strategy in every(*arguments).items():
            with suppress(fs.EvaluationError):
                strategy()
                found.append(name)
        raise fs.EvaluationError("all have been tried")

    with patch.object(_state, "strategies", try_all), suppress(fs.InputError):
        fs.predict(
            model, fs.Points(model.state.sub(0) if model.zero_mean else model.state, [[0, 0]])
        )
    return found


def main(seeds: range) -> None:
    """Print how many equations each strategy solves, solves first, and solves alone."""
    domain = fs.builtin_mesh("square", 8)
    cases = [*scalar_laws(domain), ("rubber", rubber(domain)), ("cavity", cavity(domain))]
    solves, first, alone = Counter[str](), Counter[str](), dict[str, list[str]]()
    for seed in seeds:
        law, (model, draw) = cases[seed % len(cases)]
        draw(np.random.default_rng(seed))
        found = successes(model) or ["none"]
        solves.update(found), first.update(found[:1])
        if len(found) == 1:
            alone.setdefault(found[0], []).append(law)
    print(f"Of {len(seeds)} nonlinear equations: solves, is the first to, is the only one to")
    for name, count in solves.most_common():
        laws = alone.get(name, [])
        print(f"{name:22} {count:4} {first[name]:4} {len(laws):4} ", ", ".join(sorted(set(laws))))
