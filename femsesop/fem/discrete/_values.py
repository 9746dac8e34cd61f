"""The ways in which users give a field: a number, a callable, an expression or a Function."""

import math
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._real import complex_refusal, has_imaginary_part
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import compile_expression, owned
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import evaluate, format_point
from femsesop.fem.discrete._slits import sided_nodes

type FieldLike = Any  # a number, an array, a function of x, a UFL expression or a Function


def values_at(nodes: Nodes, field: FieldLike, role: str) -> Array:
    """A field's entries at the nodes. A Function may live on another mesh."""
    space, components = nodes.space, nodes.space.dofmap.index_map_bs
    if isinstance(field, dolfinx.fem.Function):
        _real(nodes, field.x.array, role)
        if field.function_space.component():
            field = field.collapse()
        if field.function_space.dofmap.index_map_bs != components:
            raise InputError(f"{role} must have {components} components, like what it describes")
        if field.function_space == space:
            return owned(field)[nodes.entries].copy()
        return evaluate(field, sided_nodes(nodes), role)
    if isinstance(field, ufl.core.expr.Expr):
        function = dolfinx.fem.Function(space)
        points = space.element.interpolation_points
        function.interpolate(compile_expression(field, points, space.mesh.comm))
        return owned(function)[nodes.entries].copy()
    size = math.prod(space.value_shape)
    if callable(field):
        values = _real(nodes, field(nodes.coordinates.T), role).T
    else:
        values = _real(nodes, field, role).ravel()
        if values.size not in (1, size):
            raise InputError(f"{role} must be a number, a Function or a function of x")
    shape = (len(nodes.coordinates), size)[: 1 + (size > 1)]
    values = np.broadcast_to(values, shape)
    if size > components:  # a symmetric tensor stores its lower triangle
        rows, columns = np.tril_indices(space.value_shape[0])
        values = values[:, rows * space.value_shape[0] + columns]
    return values.flatten()


def _real(nodes: Nodes, values: ArrayLike, role: str) -> Array:
    if anywhere(nodes.space.mesh.comm, has_imaginary_part(values)):
        raise complex_refusal(role)
    return np.asarray(np.real(values), dtype=float)


def require(nodes: Nodes, holds: ArrayLike, complaint: str) -> None:
    """Raise ``InputError`` on every rank, with a place, unless this holds at every entry."""
    mesh, failing = nodes.space.mesh, np.flatnonzero(np.logical_not(holds))
    if anywhere(mesh.comm, failing.size):
        places = nodes.coordinates[failing // nodes.space.dofmap.index_map_bs].tolist()
        first = min(place for place in mesh.comm.allgather(min(places, default=None)) if place)
        raise InputError(f"{complaint}, for example at {format_point(mesh, np.array(first))}")
