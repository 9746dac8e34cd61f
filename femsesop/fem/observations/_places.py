"""Sensors whose places hold Constants, which may be unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of, is_uniform
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._points import Probe, format_point

_ORIGIN = np.zeros(3)


def coordinates_of(points: Any) -> Array:
    """The present values of coordinates: numbers, or the result of ``as_table``."""
    return Arithmetic(points).at(_ORIGIN) if inputs_of(points) else np.array(points, dtype=float)


class MovingPlaces:
    """Points that follow their Constants, the same on every rank.

    Attributes:
        table: Their coordinates in UFL, one point a row.
        inputs: The Constants in that.
        mine: The rows that this rank reads.
    """

    def __init__(self, table: Any, mesh: dolfinx.mesh.Mesh, describe: Callable[[int], str]) -> None:
        self.table, self._mesh, self._describe = table, mesh, describe
        self.inputs, self._now = inputs_of(self.table), Arithmetic(self.table)
        self.mine = share(mesh.comm, self.table.ufl_shape[0])

    def now(self) -> Array:
        """Where they all are."""
        return self._now.at(_ORIGIN)[:, : self._mesh.geometry.dim]

    def motion(self, item: Input, direction: dolfinx.fem.Constant) -> Callable[[], Array]:
        """Gives the derivative of this rank's points by a Constant, along what another holds."""
        derivative = Arithmetic(differentiate(self.table, item, direction)[0])
        return lambda: derivative.at(_ORIGIN)[self.mine, : self._mesh.geometry.dim]

    def follow(self, space: dolfinx.fem.FunctionSpace) -> Callable[[], list["Sampling"]]:
        """Gives what evaluates a space's functions at the points now, and then their gradients."""
        probe, mesh = Probe(space), self._mesh
        last: dict[bytes, list[Sampling]] = {}

        def located() -> list[Sampling]:
            points = np.pad(self.now(), ((0, 0), (0, 3 - mesh.geometry.dim)))

            def complain(k: int) -> str:
                return f"{self._describe(k)}, at {format_point(mesh, points[k])}, has left the mesh"

            if (key := points.tobytes()) not in last:
                try:
                    bases = probe.at(points, complain)
                except InputError as error:
                    raise EvaluationError(str(error)) from None
                last.clear()
                size = space.dofmap.index_map_bs
                last[key] = [Sampling(mesh.comm, each, size, self.mine) for each in bases]
            return last[key]

        return located


@dataclass(frozen=True, eq=False)
class Sampling:
    """A matrix of a ``Probe``, as a map from a function's owned entries to this rank's points."""

    comm: MPI.Comm
    basis: sparse.csr_array
    components: int
    mine: slice

    def apply(self, x: Array) -> Array:
        return self.comm.allreduce(self.basis @ x.reshape(-1, self.components))[self.mine].ravel()

    def apply_transpose(self, y: Array) -> Array:
        whole = np.concatenate(self.comm.allgather(y))
        return (self.basis.T @ whole.reshape(-1, self.components)).ravel()


def as_table(points: Any) -> Any:
    """Coordinates that hold Constants, as a UFL matrix."""
    try:
        is_matrix = isinstance(points, ufl.core.expr.Expr)
        table = ufl.as_matrix(points if is_matrix else [list(map(ufl.as_ufl, r)) for r in points])
    except (TypeError, ValueError, NotImplementedError, AssertionError):
        raise InputError("points must be rows of equal length, one for each point") from None
    if not is_uniform(table):
        raise InputError("a sensor's place holds Constants, not fields or x")
    return table
