"""Many small inversions in one process, each with a mesh and a model of its own.

    ./run python benchmarks/leaks.py [COUNT]
    ./run mpiexec -n 2 python benchmarks/leaks.py [COUNT]

MPICH has about 2,000 communicators, so losing one an inversion ends the default 2,500 early. The
exit status is 1 if anything grows after the first fifth, which fills the caches.
"""

import argparse
import gc
import resource
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

import femsesop as fs

# Parallel objects are released an inversion late, and the allocator keeps a little for itself.
ALLOWED_GROWTH = (10, 0, 5.0)

comm = MPI.COMM_WORLD
SENSORS = np.random.default_rng(0).random((20, 2))


def invert(index: int, folder: Path) -> None:
    """Cycle through two observations, three penalties and, now and then, the files."""
    V = fem.functionspace(fs.builtin_mesh("square", 5).mesh, ("Lagrange", 1))
    u, c, v = fem.Function(V, name="u"), fem.Function(V, name="c"), ufl.TestFunction(V)
    residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v - v) * ufl.dx
    model = fs.Model(residual, u, fs.Unknown(c, penalty=("lp", "h1", "tv")[index % 3]))
    observation = fs.Points(u, SENSORS) if index % 2 else fs.Field(u)
    c.interpolate(lambda x: 2 + x[0])
    measurement = fs.Measurement(
        observation, fs.predict(model, observation), 5e-3, noise_seed=index
    )
    c.x.array[:] = 2
    checkpoint = folder / f"{index}.h5" if index % 5 == 0 else None
    result = fs.solve(fs.Problem(model, measurement), checkpoint=checkpoint)
    assert result.converged and result.iterations > 0, result
    if checkpoint:
        result.save(folder, plots=False, overwrite=True)


def usage() -> np.ndarray:
    """The communicators left, the live PETSc objects and the peak MB, on the worst rank."""
    gc.collect()
    live = sum(issubclass(type(each), PETSc.Object) and bool(each) for each in gc.get_objects())
    spare = []
    try:
        while len(spare) < 4096:
            spare.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for each in spare:
        each.Free()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return np.max(comm.allgather([-len(spare), live, megabytes]), axis=0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=2500)
    count, rows = parser.parse_args().count, []
    with tempfile.TemporaryDirectory() as own:
        folder = Path(comm.bcast(own))
        for done, part in enumerate(np.array_split(range(count), 5), start=1):
            for index in part.tolist():
                invert(index, folder)
            rows.append(usage())
            if comm.rank == 0:
                state = "{:.0f} communicators left, {:.0f} PETSc objects, {:.1f} MB"
                print(
                    f"{done * count // 5:5} inversions: {state.format(*abs(rows[-1]))}", flush=True
                )
    return int(any(rows[-1] - rows[0] > ALLOWED_GROWTH))


if __name__ == "__main__":
    sys.exit(main())
