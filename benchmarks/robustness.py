"""A seeded sweep of random problems, solved with default settings.

Each is -div(a grad u) + c u = f with one coefficient unknown. The data come from a mesh twice as
fine, so δ is the norm of the added noise together with the discretisation error.

One experiment does not determine a: it can be changed along the flow lines without changing u. So
a is given three, with different boundary values, unless --single is passed.

With --contrast the problems are hydraulic tomographies of a conductivity that spans about six
decades. Their data come from the same mesh, so the stated noise level is exactly right.

    python benchmarks/robustness.py [--first SEED] [--count N] [--single | --contrast]
"""

import argparse
import warnings
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop import core
from femsesop.problems import diffusion_model

# The method was developed on the seeds below 1,000, and the ablation uses those from 20,000.
FIRST_SEED = 10_000
EXPONENTS = [(2, 2), (2, 2), (1.5, 5), (1.5, 2), (3, 1.5), (2, 1.2), (1.2, 3)]
BOUNDARIES = [lambda x: 1 + 0 * x[0], lambda x: 1 + x[0], lambda x: 1 + x[1]]
BACKGROUNDS = {"a": 1.0, "c": 4.0, "f": 5.0}


@dataclass(frozen=True)
class Trial:
    """One random problem."""

    seed: int
    name: str
    contrast: float
    start: float
    noise: float
    exponents: tuple[float, float]
    sharp: bool
    sensors: int
    blobs: np.ndarray
    is_bounded: bool = False

    @classmethod
    def draw(cls, seed: int) -> "Trial":
        """Contrasts up to 100, starts wrong by up to a factor 10, noise from 0.01 % to 5 %."""
        rng = np.random.default_rng(seed)
        return cls(
            seed=seed,
            name="acf"[seed % 3],
            contrast=float(rng.choice([2, 5, 20, 100]) ** rng.choice([-1.0, 1, 1])),
            start=float(rng.choice([0.1, 0.3, 1, 3, 10])),
            noise=float(10 ** rng.uniform(-4, np.log10(0.05))),
            exponents=EXPONENTS[rng.integers(len(EXPONENTS))],
            sharp=bool(rng.random() < 0.3),
            sensors=int(rng.choice([0, 0, 100, 600])),
            blobs=rng.uniform([0.25, 0.25, 0.1], [0.75, 0.75, 0.2], (rng.integers(1, 4), 3)),
        )

    def truth(self, x: np.ndarray) -> np.ndarray:
        """The background times ``contrast`` in one to three blobs."""
        distance = np.min([np.hypot(x[0] - cx, x[1] - cy) / r for cx, cy, r in self.blobs], axis=0)
        shape = distance < 1 if self.sharp else np.exp(-(distance**2))
        return BACKGROUNDS[self.name] * self.contrast**shape

    def model(self, cells: int, value: Any) -> tuple[fs.Model, Any, fem.Function]:
        """The model with this value of the unknown, its observation and its boundary values."""
        domain = fs.builtin_mesh("square", cells)
        V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        u, v, g = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
        a, c, f = fields = [fem.Function(V, name=name) for name in BACKGROUNDS]
        for field in fields:
            field.x.array[:] = BACKGROUNDS[field.name]
        unknown = fields["acf".index(self.name)]
        unknown.interpolate(value)
        bc = fem.dirichletbc(g, fem.locate_dofs_topological(V, 1, domain.facets()))
        residual = (a * ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v - f * v) * ufl.dx
        # As in a case file, a diffusion coefficient is reconstructed through its logarithm.
        transform = "log" if unknown is a else None
        ends = BACKGROUNDS[self.name] * np.sort([1, self.contrast])
        bounds = tuple(ends) if self.is_bounded else (None, None)
        prior = fs.Unknown(unknown, norm=self.exponents[0], transform=transform, bounds=bounds)
        points = np.random.default_rng(self.seed).random((self.sensors, 2))
        observation = fs.Points(u, points) if self.sensors else fs.Field(u)
        return fs.Model(residual, u, prior, [bc]), observation, g

    def run(self, single: bool = False, cells: int = 32) -> fs.Result:
        """Make the data and reconstruct."""
        return fs.solve(self.problem(single, cells), truth=self.truth)

    def problem(self, single: bool = False, cells: int = 32, stated: float = 1.0) -> fs.Problem:
        """The problem with its data. It states this share of their true noise level."""
        fine, seen, fine_g = self.model(2 * cells, self.truth)
        model, observation, g = self.model(cells, self.truth)

        def measured(values: Any, noise: float, boundary: Any, **more: Any) -> fs.Measurement:
            return fs.Measurement(observation, values, noise, given={g: boundary}, **more)

        def problem(measurements: Any) -> fs.Problem:
            return fs.Problem(model, measurements, norm=self.exponents[1])

        def misfit(values: Any, boundary: Any) -> float:
            return fs.solve(problem(measured(values, 0, boundary)), max_iterations=0).residual

        measurements = []
        for k, boundary in enumerate(BOUNDARIES[: 3 if self.name == "a" and not single else 1]):
            exact = fs.predict(fine, seen, {fine_g: boundary})
            level = self.noise * misfit(0.0, boundary)
            (noisy,) = problem(measured(exact, level, boundary, noise_seed=3 * self.seed + k)).data
            measurements.append(measured(noisy, stated * misfit(noisy, boundary), boundary))
        model.unknowns[0].function.x.array[:] = self.start * BACKGROUNDS[self.name]
        return problem(measurements)


def lattice(side: int) -> np.ndarray:
    """The centres of side × side equal squares in the unit square."""
    return (np.mgrid[:side, :side][::-1].reshape(2, -1).T + 0.5) / side


def strong_contrast(seed: int) -> fs.Result:
    """The reconstruction of ``contrast_problem``."""
    problem, truth = contrast_problem(seed)
    return fs.solve(problem, truth=truth)


def contrast_problem(seed: int) -> tuple[fs.Problem, Any]:
    """Nine wells and 64 sensors with 1 % noise. The logarithm of a has a deviation of 3."""
    rng = np.random.default_rng(seed)
    wavenumbers = rng.normal(scale=5, size=(50, 2))
    phases = rng.uniform(0, 2 * np.pi, size=(50, 1))

    def truth(x: np.ndarray) -> np.ndarray:
        return np.exp(3 * np.sqrt(2 / 50) * np.cos(wavenumbers @ x[:2] + phases).sum(axis=0))

    def well(centre: np.ndarray) -> Any:
        return lambda x: np.exp(-200 * ((x[:2].T - centre) ** 2).sum(axis=1))

    domain = fs.builtin_mesh("square", 32)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    head, a, source = (fem.Function(V, name=name) for name in ("head", "a", "source"))
    unknown, fixed = fs.Unknown(a, transform="log"), {("left", "right"): 0.0}
    model = diffusion_model(domain, head, unknown, a=a, f=source, dirichlet=fixed)
    sensors, tests = fs.Points(head, lattice(8)), [{source: well(each)} for each in lattice(3)]
    a.interpolate(truth)
    exact = np.array([fs.predict(model, sensors, given) for given in tests])
    noise = 0.01 * float(np.linalg.norm(exact)) / exact.size**0.5
    a.x.array[:] = 1.0
    measurements = [
        fs.Measurement(sensors, values, noise, given=given, noise_seed=0)
        for values, given in zip(exact, tests, strict=True)
    ]
    return fs.Problem(model, measurements), truth


def local_minimum(seed: int) -> tuple[core.Problem, np.ndarray]:
    """Five parameters. One large reading has a valley at x_0 = 1, between start and truth."""
    rng = np.random.default_rng(seed)
    matrix, size = rng.normal(size=(200, 5)), 10 ** rng.uniform(3, 4)
    truth, start = np.append(rng.uniform(-2.8, -2.4), rng.normal(size=4)), 3 * np.eye(5)[0]
    X, Y = core.LpSpace(np.ones(5)), core.LpSpace(np.ones(201) / 201)

    def linearize(x: np.ndarray) -> core.Linearization:
        with np.errstate(all="ignore"):
            large = size * np.exp((x[0] ** 3 - 3 * x[0]) / 2)
            jacobian = np.vstack([matrix, large * 1.5 * (x[0] ** 2 - 1) * np.eye(5)[0]])
        return core.Linearization(
            np.append(matrix @ x, large), lambda h: jacobian @ h, lambda w: Y.weights * w @ jacobian
        )

    noise = rng.normal(0, 0.01, 201)
    model, data = SimpleNamespace(linearize=linearize), linearize(truth).value + noise
    return core.Problem(model, X, Y, data, start, Y.norm(noise)), truth


def is_worse(result: fs.Result) -> bool:
    """Whether success is reported with a larger error than at the start."""
    return result.converged and result.error > result.history[0].error


def main(first: int, count: int, single: bool, contrast: bool) -> None:
    """Print the trials that went wrong or were warned of, and the totals."""
    # The results hold them.
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for seed in range(first, first + count):
        result = strong_contrast(seed) if contrast else Trial.draw(seed).run(single)
        flags = result.converged, is_worse(result), bool(result.warnings)
        rows.append((*flags, result.linearizations, result.solves))
        if MPI.COMM_WORLD.rank == 0 and flags != (True, False, False):
            errors = f"{result.history[0].error:.1%} -> {result.error:.1%}"
            print(f"seed {seed}: {result.status}, error {errors}", *result.warnings, flush=True)
    converged, worse, warned, linearizations, solves = np.array(rows).T
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{converged.sum()} of {count} converged, and {warned.sum()} carry a warning. "
            f"{worse.sum()} have a larger error than at the start, {(worse > warned).sum()} of "
            f"them without a warning. Median: {np.median(linearizations):.0f} linearisations, "
            f"{np.median(solves):.0f} solves."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    parser.add_argument("--count", type=int, default=300)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--single", action="store_true")
    kind.add_argument("--contrast", action="store_true")
    main(**vars(parser.parse_args()))
