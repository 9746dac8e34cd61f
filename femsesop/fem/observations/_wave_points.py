"""Sensors of a scalar wave that lie beyond an absorbing boundary, or read the scattered field."""

from typing import Any

import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix, owned
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._terms import JacobianBlock
from femsesop.fem.equation._equation import Equation
from femsesop.fem.exterior._green import Complex
from femsesop.fem.exterior._incident import EXACT, IncidentFields
from femsesop.fem.exterior._open_boundary import OpenBoundary, as_complex, as_entries
from femsesop.fem.observations._observable import Observable


def sensors_beyond(
    equation: Equation, quantity: Any, points: Array, is_scattered: bool
) -> np.ndarray:
    """Which points lie beyond an exact absorbing boundary. Refuses what cannot be read there."""
    if equation.incident is None:
        if is_scattered:
            raise InputError(" ".join([f"a scattered field needs {EXACT}.", *equation.notes]))
        return np.zeros(len(points), dtype=bool)
    beyond = equation.incident.boundary.surface.is_beyond(points)
    if (is_scattered or beyond.any()) and quantity is not equation.state:
        raise InputError(
            "a scattered field, or one beyond the absorbing boundary, must be the complex state "
            "itself. Its amplitude alone or its gradient can be read only as a total field, inside "
            "the mesh"
        )
    return beyond


def why_not_beyond(equation: Equation) -> str | None:
    """For a point outside the mesh, why an absorbing boundary does not serve it."""
    if equation.incident is None and equation.notes:
        return " ".join([f"A sensor beyond it needs {EXACT}.", *equation.notes])
    return None


def wave_observable(
    incident: IncidentFields, points: Array, beyond: np.ndarray, inside: Matrix, is_scattered: bool
) -> Observable:
    """This rank's share of the readings, as real and imaginary parts.

    What is left of the state without the incident fields is outgoing, and so is known everywhere.

    Args:
        incident: The incident fields.
        points: All sensors, with three columns.
        beyond: Which of them lie beyond the boundary.
        inside: Evaluates the state at the others in this rank's share.
        is_scattered: Whether the readings lack the incident fields.
    """
    outgoing = _Outgoing(incident.boundary, points, beyond, inside)
    mine = share(incident.boundary.comm, len(points))

    def correction(number: int) -> Complex:
        exact = 0.0 if is_scattered else incident.at_sensors(number, points)[mine]
        return exact - as_complex(outgoing.read(incident.at_nodes(number)))

    size = 2 * len(points[mine])
    terms = [outgoing, incident.superposed(correction, size, as_entries)]
    return Observable(incident.boundary.state.function_space, terms, sparse.eye_array(size))


class _Outgoing:
    """The readings of the state, as if it were outgoing. It is a ``Term``, and its own Jacobian."""

    def __init__(
        self, boundary: OpenBoundary, points: Array, beyond: np.ndarray, inside: Matrix
    ) -> None:
        self._arguments = boundary, points, beyond, inside
        mine = share(boundary.comm, len(points))
        self._boundary, self._inside, self._beyond = boundary, inside, beyond[mine]
        self._far, self._my_far = points[beyond], slice(beyond[: mine.start].sum(), None)

    def read(self, entries: Array) -> Array:
        self.assemble()
        return self.apply(entries)

    def value(self) -> Array:
        return self.read(owned(self._boundary.state))

    def jacobian(self, item: Input) -> JacobianBlock | None:
        return _Outgoing(*self._arguments) if item is self._boundary.state else None

    def assemble(self) -> None:
        self._rows = self._boundary.continuation(self._far)[self._my_far][: self._beyond.sum()]

    def apply(self, x: Array) -> Array:
        values = np.empty(self._beyond.size, dtype=complex)
        values[self._beyond] = self._rows @ self._boundary.trace(x)
        values[~self._beyond] = as_complex(self._inside.apply(x))
        return as_entries(values)

    def apply_transpose(self, y: Array) -> Array:
        values = as_complex(y)
        far = self._boundary.trace_transposed((values[self._beyond].conj() @ self._rows).conj())
        return far + self._inside.apply_transpose(as_entries(values[~self._beyond]))
