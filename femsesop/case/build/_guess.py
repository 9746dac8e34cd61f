"""Where Newton's method starts, if a formula of the equation uses u."""

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.build._scope import Scope
from femsesop.case.build._values import naming, sample
from femsesop.case.schema._case import Case
from femsesop.case.schema._values import symbols_in
from femsesop.core.geometry._spaces import Array

# For a case that states no value of u anywhere. At zero, a power of u would have no slope.
_WITHOUT_A_HINT = 1.0


def first_state(
    case: Case, scope: Scope, domain: fs.Domain, space: dolfinx.fem.FunctionSpace
) -> Array | float:
    """[pde] guess, or else the middle of the range of all Dirichlet and ambient values."""
    if case.pde.guess:
        with naming("[pde] guess"):
            return sample(case.pde.guess, space, domain, "u").x.array.copy()
    own = [each for experiment in case.experiments.values() for each in experiment.boundary]
    extremes = []
    for condition in (*case.pde.boundary, *own):
        for key, formula in condition.formulas.items():
            if key in ("dirichlet", "robin.ambient") and "u" not in symbols_in(formula):
                _, nodes = scope.nodes(condition.on)
                with naming(f"[[pde.boundary]] {key}"):
                    values = scope.sampled(formula, condition.on).x.array[nodes]
                extremes += [values.min(), values.max()] if values.size else []
    everywhere = np.concatenate(domain.mesh.comm.allgather(extremes))
    return (everywhere.min() + everywhere.max()) / 2 if everywhere.size else _WITHOUT_A_HINT
