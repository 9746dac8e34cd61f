"""Scattering by a cylinder and a sphere: Mie's series, and the same problems on meshes."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import special

import femsesop as fs
from femsesop.problems import EquationSystem

K = 2 * np.pi  # The wave speed and the frequency are 1, and so is the wavelength.


def ring(count, radius, turn=0.0):
    angles = turn + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def line_source(points, at, k=K):
    return -0.25j * special.hankel2(0, k * np.linalg.norm(np.subtract(points, at), axis=1))


def cylinder_series(eps, radius, points, source=None, k=K):
    """The scattered field of a line source, or of exp(-ikx). Without eps the cylinder is hard."""
    n, x = np.arange(-25, 26)[:, None], k * radius
    if eps is None:
        factors = -special.jvp(n, x) / special.h2vp(n, x)
    else:
        m = np.sqrt(eps + 0j)
        inner, slope = special.jv(n, m * x), m * special.jvp(n, m * x)
        factors = -(special.jvp(n, x) * inner - special.jv(n, x) * slope) / (
            special.h2vp(n, x) * inner - special.hankel2(n, x) * slope
        )
    z, weights = np.asarray(points) @ [1, 1j], (-1j) ** n
    if source is not None:
        at = complex(*source)
        weights = -0.25j * special.hankel2(n, k * abs(at)) * np.exp(-1j * n * np.angle(at))
    waves = special.hankel2(n, k * np.abs(z)) * np.exp(1j * n * np.angle(z))
    return np.sum(weights * factors * waves, axis=0)


def sphere_series(eps, radius, distances, cosines):
    """The scattered field of a plane wave, at angles from its direction."""
    n, x, m = np.arange(25)[:, None], K * radius, np.sqrt(eps + 0j)
    j = special.spherical_jn

    def h(z, derivative=False):
        return j(n, z, derivative) - 1j * special.spherical_yn(n, z, derivative)

    inner, slope = j(n, m * x), m * j(n, m * x, True)
    factors = -(j(n, x, True) * inner - j(n, x) * slope) / (h(x, True) * inner - h(x) * slope)
    waves = h(K * distances) * special.eval_legendre(n, cosines)
    return np.sum((2 * n + 1) * (-1j) ** n * factors * waves, axis=0)


def helmholtz(domain, eps, unknown, absorbing="all", degree=2, dirichlet=None, **options):
    """The model of Δu = eps ∂²u/∂t², and its state."""
    system = EquationSystem(domain, {"u": degree}, **{"harmonic": True} | options)
    u = system["u"]
    source = -eps * system.dtt(u)
    system.equation("u", system.grad(u), source, absorbing=absorbing, dirichlet=dirichlet)
    return system.model(unknown), u


def ball(domain, radius, value, **options):
    """That model for a round body at the origin. Its permittivity is two unknown parameters."""
    x, parts = ufl.SpatialCoordinate(domain.mesh), np.array([value.real, value.imag])
    both = fem.Constant(domain.mesh, parts)
    eps = ufl.conditional(ufl.dot(x, x) < radius**2, both[0] + 1j * both[1], 1)
    if any(tag.name == "rod" for tag in domain.tags):
        inside = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        inside.x.array[domain.cells("rod")] = 1
        eps = 1 + inside * (both[0] - 1 + 1j * both[1])
    return helmholtz(domain, eps, fs.Unknown(both, name="eps"), **options)


def drawn(outline, cells, radius):
    """A mesh whose cells follow a circle about the origin."""
    return fs.polygon_mesh(outline, cells, regions={"rod": fs.Circle((0, 0), radius)})


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def survey():
    """A small problem with every kind of source and sensor, and an unknown field and amplitude."""
    domain = fs.builtin_mesh("square", 8, lower=[-0.5, -0.5], upper=[0.5, 0.5])
    eps = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)), name="eps")
    eps.interpolate(lambda x: 1 + (0.25 - x[0] ** 2) * (0.25 - x[1] ** 2) * 16)
    rate = fem.Constant(domain.mesh, 1.5)
    model, u = helmholtz(domain, eps, [eps, rate])
    points = np.vstack([ring(5, 3.0), ring(2, 0.3, 0.2)])
    sources = [
        fs.PlaneWave([1, 1]),
        fs.PointSource([2, 0.3], 1j * rate),
        fs.PointSource([0.4, 0.1]),
    ]
    seen = fs.Points(u, points, scattered=True), fs.Points(u, points)
    measurements = [
        fs.Measurement(seen[k % 2], np.full(7, 0.1j), 0.01, sources=[source], frequency=frequency)
        for frequency in (0.5, 1.0)
        for k, source in enumerate(sources)
    ]
    return fs.Problem(model, measurements)


if __name__ == "__main__":
    problem = survey()
    last = problem.measurements[-2]
    values = fs.predict(problem.model, last.observation, sources=last.sources, frequency=1.0)
    mismatch = fs.adjoint_test(problem)
    if MPI.COMM_WORLD.rank == 0:
        print(values.real @ np.arange(1, 8), values.imag @ np.arange(1, 8), 1 + mismatch)
