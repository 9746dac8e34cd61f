"""A diffusivity from snapshots, against dolfinx-adjoint; and the cost of ten times the steps.

u_t - div(a grad u) = 10 in the unit square, from u = 0 and with u = 0 on its boundary. The whole
state is observed five times. Both contenders work with log a, and stop at a residual of 1.1 δ.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from cases import LUMPED, Case
from contenders import TAU, Trace, dolfinx_adjoint_lbfgs, race
from dolfinx import fem

import femsesop as fs
from femsesop.fem.compiled._inversion import Inversion

END, SNAPSHOTS, NOISE = 0.2, 5, 1e-3


class Heat(Case):
    """The problem, with this many cells a side and steps."""

    def __init__(self, cells: int, steps: int) -> None:
        super().__init__("a", 2, cells)
        self.steps, self.noise, self.snapshots = steps, NOISE, [0.0] * SNAPSHOTS

    def inverse_problem(self, value: object, steps: int, **how: float) -> fs.Problem:
        """femsesop's problem, from this value of the unknown."""
        u, u_t, a = (fem.Function(self.space) for _ in range(3))
        a.interpolate(value)
        left, right = self.forms(u, a)
        residual = u_t * ufl.TestFunction(self.space) * ufl.dx + left - right
        clock = fs.Time(fem.Constant(self.space.mesh, 0.0), u_t, steps=steps, **how)
        held = fem.dirichletbc(0.0, self.boundary, self.space)
        model = fs.Model(residual, u, fs.Unknown(a, transform="log"), [held], time=clock)
        field, times = fs.Field(u), END * np.arange(1, SNAPSHOTS + 1) / SNAPSHOTS
        pairs = zip(self.snapshots, times, strict=True)
        return fs.Problem(model, [fs.Measurement(field, f, NOISE, times=t) for f, t in pairs])

    def observe(self) -> "Heat":
        """Make the data with steps that are neither contender's, and add noise of norm δ."""
        problem = self.inverse_problem(self.truth, 3 * self.steps, memory=1e-6)
        inversion = Inversion(problem.compiled)
        self.snapshots = inversion.predicted(inversion.core.initial)
        rng = np.random.default_rng(0)
        for each in self.snapshots:
            each.x.array[:] += NOISE * rng.standard_normal(each.x.array.size)
        return self

    def taped_misfit(self, adjoint: Any, unknown: Any) -> Any:
        """With Crank-Nicolson, which is of second order for one solve a step."""
        V, size = self.space, END / self.steps
        u, before = adjoint.Function(V), adjoint.Function(V)
        trial, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        (new, source), (old, _) = self.forms(trial, unknown), self.forms(before, unknown)
        left = trial * v * ufl.dx + size / 2 * new
        right = before * v * ufl.dx - size / 2 * old + size * source
        held = fem.dirichletbc(0.0, self.boundary, V)
        step, total = self.taped_problem(adjoint, (left, right), u, [held]), 0.0
        for snapshot in self.snapshots:
            for _ in range(self.steps // SNAPSHOTS):
                step.solve()
                adjoint.assign(u, before)
            data = adjoint.Function(V)
            data.x.array[:] = snapshot.x.array
            total += adjoint.assemble_scalar((u - data) ** 2 / SNAPSHOTS * LUMPED)
        return total


def femsesop(case: Heat, trace: Trace) -> None:
    """The default method. Its time includes the estimate of the steps' error at the result."""
    result = fs.solve(case.inverse_problem(case.initial, case.steps), tau=TAU)
    trace.record(result.residual, result.unknown.x.array)


def compare(cells: int, steps: int, seconds: float) -> None:
    """Race to the same residual."""
    small, case = Heat(6, SNAPSHOTS).observe(), Heat(cells, steps).observe()
    print(f"\n{cells}², {steps} steps: seconds, error")
    times = []
    for label, contender in {
        "femsesop": femsesop,
        "dolfinx-adjoint": dolfinx_adjoint_lbfgs,
    }.items():
        with warnings.catch_warnings(action="ignore"):
            race(contender, small, 0.5)  # compiles the forms
        trace = race(contender, case, seconds)
        taken, error = trace.rows[-1]
        times.append(taken)
        mark = "" if trace.converged else "  (stopped before the target)"
        print(f"  {label:16} {taken:7.1f} {error:6.2%} {taken / times[0]:5.1f}x{mark}", flush=True)


def sweep(cells: int, steps: int, memory: float) -> None:
    """Print the seconds for a solution, a tangent and an adjoint, and the process's peak in MB."""
    case = Heat(cells, steps)
    core = Inversion(case.inverse_problem(case.initial, steps, memory=memory).compiled).core
    started = time.process_time()
    local = core.operator.linearize(core.initial)
    local.adjoint(local.tangent(np.ones_like(core.initial)))
    print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def scale(cells: int, steps: int) -> None:
    """Ten times the steps, with all states kept, and with room for a third of the fewer."""
    print("A solution, a tangent and an adjoint: seconds, peak MB")
    for memory in (np.inf, 2 * 32e-6 * (cells + 1) ** 2 * steps / 3):
        rows = []
        for count in (steps, 10 * steps):
            arguments = f"--cells {cells} --steps {count} --memory {memory}".split()
            output = subprocess.check_output([sys.executable, __file__, *arguments], text=True)
            rows.append(np.array(output.split(), dtype=float))
            print(f"  memory {memory:5.0f}, {count:5} steps {rows[-1][0]:7.1f} {rows[-1][1]:6.0f}")
        print("  {:>25} {:6.1f}x {:5.2f}x".format("ratio", *(rows[1] / rows[0])), flush=True)


def main(cells: int, steps: int, seconds: float, memory: float | None) -> None:
    """Run both parts, or with ``memory`` one measurement of the second."""
    if memory is not None:
        return sweep(cells, steps, memory)
    if not find_spec("dolfinx_adjoint"):
        raise SystemExit("Install the peers: ./run pip install --no-deps -r benchmarks/peers.txt")
    scale(cells, steps)  # first, because a process inherits its parent's peak memory
    compare(cells, steps, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=128, help="along a side")
    parser.add_argument("--steps", type=int, default=100, help=f"a multiple of {SNAPSHOTS}")
    parser.add_argument("--seconds", type=float, default=900, help="before a contender is stopped")
    parser.add_argument("--memory", type=float, help=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
