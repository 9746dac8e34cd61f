"""Refusing a matrix that is singular in a way that no constant or rigid motion explains."""

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.fem.algebra._fields import StateFields
from femsesop.fem.algebra._scales import Scales
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.fem.discrete._parallel import anywhere

# Beyond this condition number, with every row scaled to 1, rounding decides the solution.
_SINGULAR = 0.1 / np.finfo(float).eps
# One step of inverse iteration underestimates it by the root of the size, far less than this.
_MARGIN = 1e6
# An iterative solver cannot get this far with a random load and a singular matrix.
_PROBE_RTOL = 1e-5
# The entries of a null vector that count when its place is named, relative to the largest.
_PROMINENT = 1e-3
_CAUSES = (
    "Look for a coefficient that is zero there, a part that hangs by a point or an edge, a "
    "missing condition, a resonance, or elements that are not stable together"
)


def check_rows(scales: Scales, fields: StateFields) -> None:
    """Raise ``EvaluationError`` if the equation says nothing about some entries."""
    if anywhere(fields.comm, scales.empty):
        raise EvaluationError(
            f"the equation does not determine {fields.whereabouts(scales.empty)}: its matrix is "
            "zero there. Look for a coefficient that is zero, or cells that no integral covers"
        )


def check_regular(solver: LinearSolver, scales: Scales, fields: StateFields) -> None:
    """Raise ``EvaluationError`` if inverse iteration finds a null vector."""
    rows, x = scales.rows(np.ones(scales.count)), scales.probe() * ~fields.held
    for limit in (_SINGULAR / _MARGIN, _SINGULAR):
        try:
            x = solver.solve(rows * x, _PROBE_RTOL)
        except EvaluationError as error:
            if not solver.factorizes:
                raise
            raise EvaluationError(f"{error}. The matrix seems singular. {_CAUSES}") from None
        growth = scales.sizes(x).max()
        if growth < limit:
            return
        x /= growth
    raise EvaluationError(
        f"the equation does not determine {fields.whereabouts(np.abs(x) > _PROMINENT)}: its "
        f"matrix is singular to working precision. {_CAUSES}"
    )
