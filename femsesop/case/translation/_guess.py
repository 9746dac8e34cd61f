"""Where Newton's method starts, if the equations are not linear."""

import dolfinx
import numpy as np

from femsesop.case.schema._case import Case
from femsesop.case.schema._values import symbols_in
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._values import at_key, naming, sample

# For a case that states no value of u anywhere. At zero, a power of u would have no slope.
_WITHOUT_A_HINT = 1.0


def first_state(case: Case, index: int, scope: Scope) -> dolfinx.fem.Function:
    """A scalar equation's guess, or else the middle of its Dirichlet and ambient values' range."""
    section, domain = case.equations[index], scope.system.domain
    if section.guess:
        with at_key(case, *case.keys_of(index), "guess"):
            return sample(section.guess, scope.scalars, domain, section.state)
    own = [each for experiment in case.experiments.values() for each in experiment.boundary]
    extremes = []
    for condition in (each for each in (*case.conditions, *own) if each.state == section.state):
        for key, formula in condition.formulas.items():
            is_known = scope.can_sample(formula) and section.state not in symbols_in(formula)
            if key in ("dirichlet", "robin.ambient") and is_known:
                _, nodes = scope.nodes(condition.on)
                with naming(f"{case.boundary_section(section.state)} {key}"):
                    values = scope.sampled(formula, condition.on).x.array[nodes]
                extremes += [values.min(), values.max()] if values.size else []
    everywhere = np.concatenate(domain.mesh.comm.allgather(extremes))
    guess = dolfinx.fem.Function(scope.scalars)
    if everywhere.size:
        guess.x.array[:] = (everywhere.min() + everywhere.max()) / 2
    elif len(case.equations) == 1:
        guess.x.array[:] = _WITHOUT_A_HINT
    return guess
