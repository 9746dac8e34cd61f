"""The paper's problem with the paper's own discretisation: the core needs only NumPy and SciPy.

An operator is any object whose ``linearize(x)`` returns F(x) with its derivative and adjoint.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femsesop import core


class Reaction:
    """c -> u, where -Δu + cu = f at the n × n inner grid points and u = 1 on the boundary."""

    def __init__(self, n, f):
        second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
        self.laplacian = sparse.kronsum(second, second)
        self.load = f + self.laplacian @ np.ones(n * n)

    def linearize(self, c):
        solve = splu(sparse.csc_array(self.laplacian + sparse.diags(c))).solve
        u = solve(self.load)
        # Both spaces have the same constant weights, so the adjoint is the transpose.
        return core.Linearization(u, lambda h: -solve(u * h), lambda w: -u * solve(w))


def paper_problem(n=40, noise=0.0, r=1.5, s=5.0, gauge=1.5, seed=0):
    """The problem and its true coefficient."""
    x, y = (axis.ravel() for axis in np.meshgrid(*2 * [np.arange(1, n + 1) / (n + 1)]))
    bowl = 3 * ((x - 0.5) ** 2 + (y - 0.5) ** 2) + 2
    bubble = x * (1 - x) * y * (1 - y)
    truth = bowl + 1.5 * np.sin(2 * np.pi * x) * np.sin(3 * np.pi * y)
    u = 1 - 16 * bubble
    operator = Reaction(n, f=-32 * (x * (1 - x) + y * (1 - y)) + truth * u)
    weights = np.full(n * n, 1 / (n + 1) ** 2)
    X, Y = core.LpSpace(weights, r, gauge), core.LpSpace(weights, s)
    error = Y.random(seed)
    data = u + noise * error / Y.norm(error)
    return core.Problem(operator, X, Y, data, bowl - 8 * bubble, noise), truth


def main():
    problem, truth = paper_problem()
    methods = {"(A)": core.Landweber(), "(B)": core.Sesop(2), "default": core.AdaptiveSesop()}
    results = {}
    for label, method in methods.items():
        result = results[label] = core.solve(problem, method, tolerance=5e-4, truth=truth)
        print(f"{label:8} {result.iterations:3} iterations, error {result.error:.2%}")
    return results


def draw(results, picture):
    from matplotlib.figure import Figure  # Only the picture needs it.

    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "iteration", "ylabel": "residual"})
    for label, result in results.items():
        axes.semilogy([each.residual for each in result.history], ".-", label=label)
    axes.legend()
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=120)


if __name__ == "__main__":
    draw(main(), Path("results/finite_differences.png"))
