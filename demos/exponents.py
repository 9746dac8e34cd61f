"""The choice of exponents: r < 2 < s needs fewer iterations than s < 2 < r, as the paper remarks.

Each run reconstructs c in Lr from exact data in Ls, and stops at the same residual.
"""

import warnings
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

import femsesop as fs
from femsesop.problems import paper_problem

# The paper's cone constant is a little too small for its example, and every run would say so.
warnings.simplefilter("ignore", fs.ConeConditionWarning)

iterations = {}
for r, s in [(1.5, 5), (2, 2), (5, 1.5)]:
    problem, truth = paper_problem(norm=r, data_norm=s)
    for name, method in {"A": fs.Landweber(), "B": fs.Sesop(directions=2)}.items():
        result = fs.solve(problem, method, tolerance=5e-4, truth=truth)
        iterations[name, r, s] = result.iterations
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"r = {r:<3}  s = {s:<3}  ({name})  {result.iterations:3} iterations, "
                f"error {100 * result.error:.1f} % in Lr"
            )


def draw(picture):
    figure = Figure(figsize=(7, 3), layout="constrained")
    for axes, method in zip(figure.subplots(1, 2, sharey=True), "AB", strict=True):
        counts = {
            f"r = {r}\ns = {s}": n for (name, r, s), n in iterations.items() if name == method
        }
        axes.bar_label(axes.bar(list(counts), list(counts.values())))
        axes.set(title=f"Method ({method})", ylabel="iterations", ymargin=0.1)
        axes.label_outer()
    if MPI.COMM_WORLD.rank == 0:
        picture.parent.mkdir(exist_ok=True)
        figure.savefig(picture, dpi=120)


if __name__ == "__main__":
    draw(Path("results/exponents.png"))
