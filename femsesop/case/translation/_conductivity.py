"""The coefficient a, which may be a matrix."""

from typing import Any

import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._values import Piece
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._values import require

_ZERO = Formula(0)
# Two ways to write one number differ by less than this share of the matrix.
_ROUNDING = 1e-12


def is_anisotropic(a: Any) -> bool:
    """Whether it is a list of formulas, or has a piece that is one."""
    return isinstance(a, list) and any(
        not isinstance(each, Piece) or isinstance(each.value, list) for each in a
    )


def conductivity_matrix(a: list[Any], scope: Scope, domain: fs.Domain) -> Any:
    """The matrix in UFL. Its present values must be symmetric and positive definite."""
    size = domain.mesh.geometry.dim
    fields = [[_entry(a, i, j, size) for j in range(size)] for i in range(size)]
    values = np.array([[scope.sampled(each).x.array for each in row] for row in fields]).T
    points = scope.nodes(None)[0].tabulate_dof_coordinates()
    skew = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2))
    is_symmetric = skew <= _ROUNDING * np.abs(values).max(axis=(1, 2))
    require(domain, points, is_symmetric, "the matrix must be symmetric, but is not")
    is_definite = np.linalg.eigvalsh(values)[:, 0] > 0
    require(domain, points, is_definite, "it must be positive in every direction, but is not")
    return ufl.as_matrix(
        [[0 if each == _ZERO else scope.expression(each) for each in row] for row in fields]
    )


def _entry(a: Any, i: int, j: int, size: int) -> Any:
    """One entry of a scalar, a diagonal, a matrix or pieces of those, as a scalar field."""
    if isinstance(a, Formula):
        return a if i == j else _ZERO
    if isinstance(a[0], Piece):
        pieces = [each.model_copy(update={"value": _entry(each.value, i, j, size)}) for each in a]
        return _ZERO if i != j and all(each.value == _ZERO for each in pieces) else pieces
    if len(a) != size or any(isinstance(row, list) and len(row) != size for row in a):
        raise fs.InputError(
            f"the mesh is {size}D, so give {size} values for the diagonal, or {size} rows of {size}"
        )
    return a[i][j] if isinstance(a[i], list) else _entry(a[i], i, j, size)
