"""Sequential subspace optimisation on arrays, free of DOLFINx, PETSc and MPI."""

from femsesop.core._checks import TaylorTest, adjoint_test, taylor_test
from femsesop.core._errors import (
    ConeConditionWarning,
    EmptyIntersectionError,
    EvaluationError,
    InputError,
)
from femsesop.core._problem import Linearization, Operator, Problem
from femsesop.core._solve import Iteration, Result, solve
from femsesop.core.geometry._spaces import LpSpace
from femsesop.core.geometry._stripes import (
    HalfSpace,
    Hyperplane,
    Projection,
    Stripe,
    bregman_projection,
)
from femsesop.core.methods._sesop import Landweber, Sesop
from femsesop.core.methods.adaptive._adaptive import AdaptiveSesop

__all__ = [
    "AdaptiveSesop",
    "ConeConditionWarning",
    "EmptyIntersectionError",
    "EvaluationError",
    "HalfSpace",
    "Hyperplane",
    "InputError",
    "Iteration",
    "Landweber",
    "Linearization",
    "LpSpace",
    "Operator",
    "Problem",
    "Projection",
    "Result",
    "Sesop",
    "Stripe",
    "TaylorTest",
    "adjoint_test",
    "bregman_projection",
    "solve",
    "taylor_test",
]
