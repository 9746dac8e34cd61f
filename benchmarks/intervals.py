"""The error and the intervals of "matern" on random fields, against the prior that made each.

That prior's mode is found by dense algebra, starting from the truth. Every second problem does not
state its noise level.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from tomography import Aquifer

import femsesop as fs
from femsesop.fem.compiled._inversion import Inversion

CELLS, FIELDS = 32, 36


def matern(r: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation at a distance in correlation lengths."""
    z = np.sqrt(8 * smoothness) * r + 1e-12
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * z**smoothness
        * special.kv(smoothness, z)
    )


# Half of the fields have the prior's own smoothness, and a third are not Matérn fields at all.
KERNELS: list[tuple[str, Callable[[np.ndarray], np.ndarray]]] = [
    *[("Matérn 1", lambda r: matern(r, 1))] * 6,
    ("Matérn 1/2", lambda r: matern(r, 0.5)),
    ("Matérn 5/2", lambda r: matern(r, 2.5)),
    ("Gaussian", lambda r: np.exp(-2 * r**2)),
    ("spherical", lambda r: np.where(r < 1.5, 1 - r + 0.5 * (r / 1.5) ** 3, 0.0)),
    ("Cauchy", lambda r: 1 / (1 + 6 * r**2)),
    ("hole effect", lambda r: special.j0(3 * r) * np.exp(-(r**2) / 2)),
]


def true_mode(aquifer: Aquifer, root: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The mode under the prior ``root @ z`` for white z, by Gauss-Newton steps from this z."""
    inversion = Inversion(aquifer.problem().compiled)
    problem, z = inversion.core, start
    X, Y = problem.unknown_space, problem.data_space

    def cost(z: np.ndarray) -> float:
        residual = problem.operator.linearize(root @ z).value - problem.data
        return residual @ residual / aquifer.noise**2 + z @ z

    with inversion.preserving():
        for _ in range(50):
            here, before = problem.operator.linearize(root @ z), cost(z)
            matrix = here.adjoints(np.diag(1 / Y.weights)) * X.weights @ root
            total = matrix @ matrix.T + aquifer.noise**2 * np.eye(Y.size)
            step = np.linalg.solve(total, problem.data - here.value + matrix @ z) @ matrix - z
            z = z + next((t * step for t in 0.5 ** np.arange(12) if cost(z + t * step) < before), 0)
            if before - cost(z) < 0.01:
                break
    return root @ z


def trial(seed: int) -> tuple[float, ...]:
    """The errors (true prior, "matern", "h1", "lp"), the coverage, and whether it warned."""
    rng, (name, kernel) = np.random.default_rng(seed), KERNELS[seed % len(KERNELS)]
    wells, sensors = (rng.uniform(0.05, 0.95, (rng.integers(*n), 2)) for n in ((2, 7), (20, 41)))
    aquifer = Aquifer(CELLS, wells, sensors)
    length, scale = np.exp(rng.uniform(*np.log([0.15, 0.8]))), rng.uniform(0.5, 2)
    values, vectors = np.linalg.eigh(kernel(cdist(aquifer.nodes, aquifer.nodes) / length))
    root = scale * vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    white = rng.normal(size=len(root))
    truth = root @ white
    aquifer.measure(truth, rng.uniform(0.005, 0.03), rng)

    noise = "auto" if (seed + seed // len(KERNELS)) % 2 else None
    result = fs.solve(aquifer.problem(noise, penalty="matern"))
    others = [fs.solve(aquifer.problem(noise, penalty=each)) for each in ("h1", "lp")]
    found = [true_mode(aquifer, root, white)]
    found += [np.log(each.unknown.x.array) for each in (result, *others)]
    errors = [np.linalg.norm(each - truth) / np.linalg.norm(truth) for each in found]
    assert result.posterior, result.message
    lower, upper = (
        np.log(end[0].x.array) for end in (result.posterior.lower, result.posterior.upper)
    )
    inside = np.mean((lower < truth) & (truth < upper))
    chosen = result.posterior.priors["k"]
    print(
        f"{seed:3} {name:12} length {length:.2f} → {chosen['length']:.2f}  scale {scale:.2f} → "
        f"{chosen['scale']:.2f}  noise × {result.noise / aquifer.noise:.2f}  {result.status} in "
        f"{result.linearizations:2}  error {errors[0]:.2f} → {errors[1]:.2f}  "
        f"inside {inside:.0%}  warnings {len(result.warnings)}",
        flush=True,
    )
    return *errors, inside, bool(result.warnings)


def main(seeds: list[int]) -> None:
    """Print a row for each field, and the means."""
    warnings.simplefilter("ignore")
    best, *errors, inside, warned = np.array([trial(seed) for seed in seeds]).T
    print("Mean error over that with the true prior, and the mean of the ratios")
    for name, own in zip(("matern", "h1", "lp"), errors, strict=True):
        print(f"  {name:7} {own.mean() / best.mean():.3f}  {np.mean(own / best):.3f}")
    print(
        f"Inside the 95 % intervals: {inside.mean():.1%} ({inside.min():.0%} to {inside.max():.0%})"
    )
    print(f"With a warning: {warned.sum():.0f} of {len(seeds)}")


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or list(range(FIELDS)))
