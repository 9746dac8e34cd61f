"""From a case's formulas, files and tags to Functions and measures on a mesh."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._values import FieldFile, FieldValue, Piece
from femsesop.case.syntax._formula import Formula
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._points import evaluate, format_point
from femsesop.fem.discrete._slits import sided


@contextmanager
def naming(place: str, colon: str = ":") -> Iterator[None]:
    """Begin the message of an ``InputError`` with the place in the case file that caused it."""
    try:
        yield
    except fs.InputError as error:
        raise fs.InputError(f"{place.rstrip(':')}{colon} {error}") from error


@contextmanager
def at_key(case: Case, *keys: str | int) -> Iterator[None]:
    """The same for nested keys, with their line, which takes a while to find."""
    try:
        yield
    except fs.InputError as error:
        raise fs.InputError(f"{case.place_in_file(*keys)}: {error}") from error


def at_points(
    formula: Formula, points: Array, domain: fs.Domain, arrays: Mapping[str, Any] | None = None
) -> Array:
    """A formula's value at each point, one a row. ``arrays`` holds its other variables."""
    axes = "xyz"[: domain.mesh.geometry.dim]
    position = dict(zip(axes, rounded(points, domain).T, strict=False))
    return formula.evaluate(**position, **arrays or {})


def sample(
    value: FieldValue,
    space: dolfinx.fem.FunctionSpace,
    domain: fs.Domain,
    name: str | None = None,
    *,
    nodes: np.ndarray | slice = slice(None),
    partial: bool = False,
    positive: bool = False,
    arrays: Mapping[str, Any] | None = None,
) -> dolfinx.fem.Function:
    """A field's values at the nodes of a scalar space.

    Args:
        value: The field.
        space: Its nodes are those of a Lagrange element or of a quadrature rule.
        domain: The space's mesh, with the tags.
        name: Names the Function, and the array to read by default.
        nodes: The nodes that matter. The others are zero.
        partial: Whether NaN may stand where the field says nothing.
        positive: Whether the values must be positive.
        arrays: The variables other than the position: numbers, or values at all nodes.
    """

    def evaluated(formula: Formula, some: np.ndarray | slice) -> Array:
        there = {k: each[some] if np.ndim(each) else each for k, each in (arrays or {}).items()}
        return at_points(formula, everywhere[some], domain, there)

    everywhere = space.tabulate_dof_coordinates()
    points = everywhere[nodes]
    if isinstance(value, Formula):
        values = evaluated(value, nodes)
    elif isinstance(value, FieldFile):
        places = sided(space, everywhere)[nodes]
        values = evaluate(read_scalar(value, name, domain), places, str(value.file))
    else:
        numbers, values = piece_numbers(value, space, domain), np.full(len(everywhere), np.nan)
        for k, piece in enumerate(value):
            values[numbers == k] = evaluated(piece.value, numbers == k)
        values = values[nodes]
    gap = "no piece gives a finite value" if isinstance(value, list) else "it is not finite"
    require(domain, points, np.isfinite(values) | (partial & np.isnan(values)), gap)
    if positive:
        require(domain, points, values > 0, "it must be positive, but is not")
    function = dolfinx.fem.Function(space, name=name)
    function.x.array[nodes] = values
    function.x.scatter_forward()
    return function


def read_scalar(source: FieldFile, usual: str | None, domain: fs.Domain) -> dolfinx.fem.Function:
    """The array that the case names, or else the ``usual`` one, or else the file's only one."""
    try:
        function = fs.read_function(source.file, source.array or usual)
    except fs.InputError as fault:
        if source.array or not usual:
            raise
        try:
            function = fs.read_function(source.file)
        except fs.InputError:
            raise fault from None  # It names the array that was looked for.
    if function.ufl_shape:
        raise fs.InputError(f"{source.file}: the array {function.name!r} is not scalar")
    theirs, ours = function.function_space.mesh.geometry.dim, domain.mesh.geometry.dim
    if theirs != ours:
        raise fs.InputError(f"{source.file} is {theirs}D, but the mesh is {ours}D")
    return function


def restrict(domain: fs.Domain, dim: int, entities: np.ndarray, where: Formula) -> np.ndarray:
    """Those of the cells or facets at whose midpoint the formula is not zero."""
    middles = dolfinx.mesh.compute_midpoints(domain.mesh, dim, entities)
    return entities[at_points(where, middles, domain) != 0]


def piece_numbers(
    pieces: list[Piece], space: dolfinx.fem.FunctionSpace, domain: fs.Domain
) -> np.ndarray:
    """For each node, the index of the last piece that holds there, or -1."""
    points = space.tabulate_dof_coordinates()
    numbers = np.full(len(points), -1)
    for k, piece in enumerate(pieces):
        # A node's owner need not hold every cell around it.
        marks = dolfinx.la.vector(space.dofmap.index_map)
        marks.array[space.dofmap.list[domain.cells(piece.region)]] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        inside = marks.array > 0
        if piece.where:
            inside &= at_points(piece.where, points, domain) != 0
        numbers[inside] = k
    return numbers


def rounded(points: Array, domain: fs.Domain) -> Array:
    """Computed nodes miss a side such as x = 0 slightly, which sqrt(x) or x <= 0 would notice."""
    return np.round(points, 13 - int(np.log10(np.abs(domain.mesh.geometry.x).max()))) + 0.0


def require(domain: fs.Domain, points: Array, holds: np.ndarray, complaint: str) -> None:
    """Raise ``InputError`` on every rank, with a place, unless this holds at every point."""
    first = rounded(points[~holds][:1], domain).tolist()
    if failing := [point for part in domain.mesh.comm.allgather(first) for point in part]:
        raise fs.InputError(f"{complaint} at {format_point(domain.mesh, np.array(failing[0]))}")
