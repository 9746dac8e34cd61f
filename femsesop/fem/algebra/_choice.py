"""The choice of a linear solver, as PETSc options."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from femsesop.core.geometry._spaces import Array

# The sizes, by dimension, up to which a factorisation beats multigrid (docs/performance.md).
_DIRECT_LIMIT = {1: np.inf, 2: 400_000, 3: 25_000}
_DIRECT_LIMIT_FOR_FEW_SOLVES = {1: np.inf, 2: 20_000, 3: 5_000}
_PLAIN_FACTOR_LIMIT = {1: np.inf, 2: 30_000, 3: 2_000}
_DIRECT_LIMIT_ABOVE_A_COARSE_MESH = {1: np.inf, 2: 400_000, 3: 5_000}


def _sweep(prefix: str, direction: str) -> dict[str, Any]:
    """One sweep of Gauss-Seidel within each rank. Over-relaxed, it diverges on several ranks."""
    options = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
    options[f"pc_sor_local_{direction}"] = True
    return {prefix + key: value for key, value in options.items()}


# The matrix is projected onto the coarser mesh, and algebraic multigrid goes on from there.
_ON_A_COARSE_MESH = {
    "ksp_type": "cg",
    # Three times what a solve to rounding error takes, if the mesh suits the coefficients.
    "ksp_max_it": 60,
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "pc_mg_distinct_smoothup": True,
    **_sweep("mg_levels_", "forward"),
    **_sweep("mg_levels_up_", "backward"),
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_reuse_interpolation": True,
    "mg_coarse_pc_gamg_aggressive_coarsening": 0,
    **_sweep("mg_coarse_mg_levels_", "symmetric"),
}


@dataclass(frozen=True)
class SolverChoice:
    """What is known about a system beyond its matrix.

    Attributes:
        dimension: That of the mesh.
        options: The user's PETSc options. With a ``pc_type`` they replace the automatic choice,
            and otherwise they amend it.
        elliptic: Whether algebraic multigrid can be expected to work.
        few_solves: Whether each matrix is expected to serve only a solve or two.
        near_nullspace: The owned entries of the modes that multigrid must represent well.
        prolongation: Gives the interpolation from a coarser mesh, if there is one. Collective.
    """

    dimension: int
    options: Mapping[str, Any] = field(default_factory=dict)
    elliptic: bool = True
    few_solves: bool = False
    near_nullspace: Array | None = None
    prolongation: Callable[[], PETSc.Mat | None] | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The user's options for the linear solver."""
        options = user_options(self.options)
        return {key: value for key, value in options.items() if not key.startswith("snes_")}

    def options_for(self, matrix: PETSc.Mat, symmetric: bool, definite: bool) -> dict[str, Any]:
        """All options for the KSP of such a matrix."""
        given = self.given
        if "pc_type" not in given:
            return self._automatic(matrix, symmetric, definite) | given
        if given["pc_type"] in ("lu", "cholesky"):
            return {"ksp_type": "preonly"} | given
        return {"ksp_type": "cg" if symmetric and definite else "gmres"} | given

    def _automatic(self, matrix: PETSc.Mat, symmetric: bool, definite: bool) -> dict[str, Any]:
        size = matrix.getSize()[0]
        limit = _DIRECT_LIMIT_FOR_FEW_SOLVES if self.few_solves else _DIRECT_LIMIT
        geometric_limit = limit if self.few_solves else _DIRECT_LIMIT_ABOVE_A_COARSE_MESH
        is_plain = symmetric and definite and not self.given
        is_large = size > geometric_limit[self.dimension]
        if is_plain and is_large and self.prolongation and self.prolongation() is not None:
            return _ON_A_COARSE_MESH
        if definite and size > limit[self.dimension]:
            return {
                "ksp_type": "cg" if symmetric else "gmres",
                "ksp_max_it": 500,
                "pc_type": "gamg",
                "pc_gamg_reuse_interpolation": True,
                "pc_gamg_graph_symmetrize": not symmetric,
                # Squaring the graph saves an iteration or two, but more ranks do not speed it up.
                "pc_gamg_aggressive_square_graph": not self.few_solves,
            }
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
        # PETSc's own factorisation does not pivot, but it has the least overhead.
        if definite and matrix.comm.size == 1 and size <= _PLAIN_FACTOR_LIMIT[self.dimension]:
            return options | {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
        if PETSc.Sys.hasExternalPackage("mumps"):
            return options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        return options | {"pc_type": "lu"}


def user_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options without leading dashes, and without requests to abort when a solve fails.

    Every solve is checked anyway, and a method answers a failed one with a shorter step.
    """
    return {
        key.lstrip("-"): value
        for key, value in options.items()
        if not key.endswith("error_if_not_converged")
    }


@contextmanager
def petsc_options(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Put options into PETSc's database for a while."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key in options:
            del database[key]
