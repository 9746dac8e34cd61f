"""A seeded sweep of random problems, solved with default settings.

Each is -div(a grad u) + c u = f with one coefficient unknown. The data come from a mesh twice as
fine, so δ is the norm of the added noise together with the discretisation error.

One experiment does not determine a: it can be changed along the flow lines without changing u. So
a is given three, with different boundary values, unless --single is passed.

    python benchmarks/robustness.py [--count N] [--single]
"""

import argparse
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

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
        prior = fs.Unknown(
            unknown, norm=self.exponents[0], transform="log" if unknown is a else None
        )
        points = np.random.default_rng(self.seed).random((self.sensors, 2))
        observation = fs.Points(u, points) if self.sensors else fs.Field(u)
        return fs.Model(residual, u, prior, [bc]), observation, g

    def run(self, single: bool = False, cells: int = 32) -> fs.Result:
        """Make the data and reconstruct."""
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
            measurements.append(measured(noisy, misfit(noisy, boundary), boundary))
        model.unknowns[0].function.x.array[:] = self.start * BACKGROUNDS[self.name]
        return fs.solve(problem(measurements), truth=self.truth)


def misleads(result: fs.Result) -> bool:
    """Whether success is reported with a larger error than at the start."""
    return result.converged and result.error > result.history[0].error


def main(count: int, single: bool) -> None:
    """Print the trials that went wrong, and the totals."""
    rows = []
    for trial in map(Trial.draw, range(count)):
        result = trial.run(single)
        rows.append((result.converged, misleads(result), result.linearizations, result.solves))
        if MPI.COMM_WORLD.rank == 0 and (misleads(result) or not result.converged):
            errors = f"{result.history[0].error:.1%} -> {result.error:.1%}"
            print(f"seed {trial.seed} ({trial.name}): {result.status}, error {errors}", flush=True)
    converged, misleading, linearizations, solves = np.array(rows).T
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{converged.sum()} of {count} converged; {misleading.sum()} of them with a larger "
            f"error than at the start. Median: {np.median(linearizations):.0f} linearisations, "
            f"{np.median(solves):.0f} solves."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--single", action="store_true")
    main(**vars(parser.parse_args()))
