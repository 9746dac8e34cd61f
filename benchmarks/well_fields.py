"""Held-out pumping tests on synthetic well fields, in which each well has an error of its own.

Run it as `python benchmarks/well_fields.py [SEED ...]`.
"""

import sys
import warnings

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

import femsesop as fs
from femsesop.problems import diffusion_model

WELLS, TESTS, NOISE = 12, 6, 0.003


def well_field(
    seed: int, error: float = 0.15, gain: float | None = None
) -> tuple[fs.Problem, fem.Function]:
    """Steady drawdowns in 11 wells while a twelfth is pumped. Their gains are off by `error`."""
    random = np.random.default_rng(seed)
    domain = fs.builtin_mesh("rectangle", [24, 24], lower=[-60, -60], upper=[60, 60])
    x = domain.mesh.geometry.x
    x[:] *= 0.4 + 0.6 * (x / 60) ** 2  # Finer among the wells.
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, T = fem.Function(V), fem.Function(V, name="T")
    unknown = fs.Unknown(T, penalty="matern", transform="log")
    model = diffusion_model(domain, u, unknown, a=T, dirichlet={"all": 0.0})
    waves, phases = random.normal(0, 0.08, (40, 2)), random.uniform(0, 2 * np.pi, (40, 1))
    T.interpolate(lambda x: np.exp(0.7 * np.cos(waves @ x[:2] + phases).sum(axis=0) / 20**0.5))
    grid = np.array([(x, y) for x in (-15, -5, 5, 15) for y in (-12, 0, 12)])
    wells = random.permutation(grid + random.uniform(-2, 2, (WELLS, 2)))
    gains, tests = np.exp(random.normal(0, error, WELLS)), []
    for k in range(TESTS):
        others = np.arange(WELLS) != k
        sensors, pump = fs.Points(u, wells[others]), [fs.PointSource(wells[k], 1.0)]
        values = gains[others] * fs.predict(model, sensors, sources=pump)
        values += random.normal(0, NOISE, values.size)
        tests.append(fs.Measurement(sensors, values, NOISE, sources=pump, gain=gain))
    truth = T.copy()
    T.x.array[:] = 1.0
    return fs.Problem(model, tests), truth


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("seed  gains  length  scale  error of ln T  held out  uniform  coverage")
    for seed in map(int, sys.argv[1:] or range(10, 16)):
        for gain in (0, None):
            problem, truth = well_field(seed, gain=gain)
            result = fs.solve(problem, mesh_error=False)
            test = fs.cross_validate(problem, "experiment", folds=3)
            near = np.abs(truth.function_space.tabulate_dof_coordinates()).max(axis=1) < 18
            error = np.sqrt(np.mean(np.log(result.unknown.x.array / truth.x.array)[near] ** 2))
            prior = result.posterior.priors["T"] if result.posterior else {}
            length, scale = (prior.get(key, np.nan) for key in ("length", "scale"))
            print(
                f"{seed:4}  {'none' if gain == 0 else 'auto':5}  {length:6.1f}  {scale:5.2f}  "
                f"{error:13.2f}  {test.error:8.4f}  {test.uniform_error:7.4f}  "
                f"{test.coverage:8.2f}",
                flush=True,
            )
