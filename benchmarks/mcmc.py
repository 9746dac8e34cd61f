"""The Laplace approximation against emcee's MCMC, on a small nonlinear problem.

A rod with the conductivity k is heated evenly and held at zero at both ends. Eight thermometers
read it with 2 % noise. Both sides have the same stated prior on log k, at 17 nodes.
"""

import warnings

from mpi4py import MPI

import dolfinx
import emcee
import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

CELLS, LENGTH, WALKERS, STEPS = 16, 0.5, 400, 6000
NODES = np.linspace(0, 1, CELLS + 1)
SENSORS = slice(1, None, 2)


def temperatures(logarithms: np.ndarray) -> np.ndarray:
    """The linear elements' solution at the sensors for each row, from the flux in each cell."""
    k = np.exp(logarithms)
    resistances, midpoints = 2 / (k[:, 1:] + k[:, :-1]) / CELLS, (NODES[1:] + NODES[:-1]) / 2
    flux = (resistances @ midpoints / resistances.sum(axis=1))[:, None] - midpoints
    return np.pad(np.cumsum(flux * resistances, axis=1), ((0, 0), (1, 0)))[:, SENSORS]


def laplace(data: np.ndarray, noise: float, scale: float) -> tuple[fs.Result, np.ndarray]:
    """The result, and the order of its nodes."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, CELLS)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Function(V, name="k")
    k.x.array[:] = 1
    ends = fem.locate_dofs_geometrical(V, lambda x: np.abs(x[0] - 0.5) > 0.499)
    unknown = fs.Unknown(k, penalty="matern", transform="log", length=LENGTH, scale=scale)
    residual = (k * ufl.dot(ufl.grad(u), ufl.grad(v)) - v) * ufl.dx
    model = fs.Model(residual, u, unknown, [fem.dirichletbc(0.0, ends, V)])
    measurement = fs.Measurement(fs.Points(u, NODES[SENSORS, None]), data, noise)
    return fs.solve(fs.Problem(model, measurement)), np.argsort(V.tabulate_dof_coordinates()[:, 0])


def compare(scale: float) -> None:
    """Print a row for a truth from the prior with this standard deviation."""
    rng = np.random.default_rng(0)
    z = np.sqrt(12) * np.abs(np.subtract.outer(NODES, NODES)) / LENGTH
    root = scale * np.linalg.cholesky((1 + z) * np.exp(-z))
    exact = temperatures(rng.normal(size=(1, NODES.size)) @ root.T)[0]
    noise = 0.02 * float(np.sqrt(np.mean(exact**2)))
    data = exact + rng.normal(0, noise, exact.size)
    result, order = laplace(data, noise, scale)
    posterior = result.posterior
    assert posterior
    lower, upper = (np.log(end[0].x.array[order]) for end in (posterior.lower, posterior.upper))

    def log_density(white: np.ndarray) -> np.ndarray:
        misfit = (temperatures(white @ root.T) - data) / noise
        return -(np.sum(misfit**2, axis=1) + np.sum(white**2, axis=1)) / 2

    moves = emcee.moves.DEMove()
    sampler = emcee.EnsembleSampler(WALKERS, NODES.size, log_density, moves=moves, vectorize=True)
    mode = np.linalg.solve(root, (lower + upper) / 2)
    start = emcee.State(mode + rng.normal(0, 0.1, (WALKERS, NODES.size)))
    start.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(start, STEPS // 10, thin_by=10)
    chain = sampler.get_chain(discard=STEPS // 30) @ root.T
    samples = chain.reshape(-1, NODES.size)
    independent = len(samples) / emcee.autocorr.integrated_time(chain, tol=0).max()
    widths = (upper - lower) / np.ptp(np.quantile(samples, [0.025, 0.975], axis=0), axis=0)
    shifts = np.abs((lower + upper) / 2 - np.median(samples, axis=0)) / samples.std(axis=0)
    inside = np.mean((lower < samples) & (samples < upper), axis=0)
    print(
        f"scale {scale}: widths {widths.min():.2f} to {widths.max():.2f} of MCMC's, centres within "
        f"{shifts.max():.2f} std, MCMC inside {inside.mean():.1%} (least {inside.min():.0%}), "
        f"{independent:.0f} independent samples, {len(result.warnings)} warnings",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in (0.25, 0.5, 1.0, 2.0):
        compare(each)
