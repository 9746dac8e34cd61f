"""Which runs end at an optimum with error bars, and their unknowns in the core's terms."""

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.statistics._assumptions import MaternField, ScalarParameter
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variables import Variables
from femsesop.fem.priors.penalties._matern import gaussian_field

# Beside a Matérn field, an array without a name is taken for numbers up to this size.
_SHORT_ARRAY = 10


def obstacle(variables: Variables) -> str:
    """Why these unknowns have no error bars, or "" if they do."""
    has_prior = any(_is_gaussian(each) for each in variables)
    for each in variables:
        is_short = each.support.kind == "array" and each.space.size <= _SHORT_ARRAY
        if each.is_unregularised or _is_gaussian(each) or (has_prior and is_short):
            continue
        name, penalty = each.support.name, each.unknown.penalty
        if each.support.kind == "array":
            reason = "an array without a name is regularised as a field is. Name it, if it is short"
        elif each.support.kind == "parameters":
            reason = f'{name} has the penalty "{penalty}". Parameters need none'
        else:
            reason = f'{name} has the penalty "{penalty}". For a field, only "matern" gives them'
        if has_prior:
            raise InputError(f'"matern" needs error bars for every unknown, but {reason}')
        return reason
    return ""


def parameters(variables: Variables, comm: MPI.Comm) -> list[ScalarParameter]:
    """The parameters that are sought, without those that bounds or known values fix."""
    found = []
    for variable, entries in zip(variables, variables.slices(), strict=True):
        if variable.support.kind == "field":
            continue
        count = variable.space.size
        lower, upper = comm.bcast(variable.limits) or np.full((2, count), [[-np.inf], [np.inf]])
        names = variable.support.names or [f"{variable.support.name}[{k}]" for k in range(count)]
        found += [
            ScalarParameter(
                names[k],
                entries.start + k if comm.rank == 0 else None,
                lower=float(lower[k]),
                upper=float(upper[k]),
                logarithmic=variable.unknown.transform == "log",
                decode=variable.transform.inverse,
                slope=variable.transform.inverse_derivative,
                prior=variable.unknown.mean_and_std,
            )
            for k in range(count)
            if lower[k] < upper[k]
        ]
    return found


def fields(variables: Variables) -> list[MaternField]:
    """The priors of the fields."""
    placed = zip(variables, variables.slices(), strict=True)
    return [gaussian_field(each, entries) for each, entries in placed if _is_gaussian(each)]


def _is_gaussian(variable: Variable) -> bool:
    return variable.support.kind == "field" and variable.unknown.penalty == "matern"
