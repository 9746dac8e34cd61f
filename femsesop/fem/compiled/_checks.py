"""Checks of a problem's derivative and adjoint, at its initial value."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from femsesop import core
from femsesop.core._checks import taylor_test_beside
from femsesop.core._errors import EvaluationError, InputError
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._problem import Problem

# Sorted frequencies have a kink where two meet, as they do for a symmetric initial value.
_BESIDE_DOUBLE_MODES = 0.02


def taylor_test(problem: Problem, seed: int = 0) -> core.TaylorTest:
    """Check the derivative against differences of the model, in a random direction.

    Args:
        problem: The problem, which is checked at its initial value.
        seed: Chooses the random direction.

    Returns:
        A ``TaylorTest``, which has ``passed`` if the remainders are of second order.
    """
    return _run(core.taylor_test, problem, seed)


def adjoint_test(problem: Problem, seed: int = 0) -> float:
    """Check that the adjoint belongs to the derivative F', for random vectors h and w.

    Args:
        problem: The problem, which is checked at its initial value.
        seed: Chooses the random vectors.

    Returns:
        The relative gap between ``<w, F'h>`` and ``<F'* w, h>``. It should be below 1e-10.
    """
    return _run(core.adjoint_test, problem, seed)


def _run[T](test: Callable[[core.Problem, int], T], problem: Problem, seed: int) -> T:
    inversion = Inversion(problem.compiled, exact=True)
    if test is core.taylor_test:  # Methods hold the gains' columns fixed, and need no more.
        inversion.compiled.data.ignore_nuisance()
        if problem.compiled.definition.is_modal:
            test = cast(Any, partial(taylor_test_beside, distance=_BESIDE_DOUBLE_MODES))
    with inversion.preserving():
        try:
            return test(inversion.core, seed)
        except EvaluationError as error:
            raise InputError(f"the model fails at the initial value: {error}") from error
