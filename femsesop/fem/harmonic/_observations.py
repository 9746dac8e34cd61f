"""Observations of a complex state, as observations of its real and imaginary parts."""

import math
from dataclasses import replace
from functools import singledispatch
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.definition._combination import Combination
from femsesop.fem.definition._measurement import Measurement, Observation
from femsesop.fem.harmonic._real_form import RealForm, stacked
from femsesop.fem.observations._field import Field
from femsesop.fem.observations._integrals import Integral, Mean
from femsesop.fem.observations._points import Points
from femsesop.fem.observations._total_flux import TotalFlux


@singledispatch
def real_observation(observation: object, form: RealForm) -> tuple[Observation | ufl.Form, int]:
    """The observation that stands for one, and the number of complex components in a reading.

    A row of its readings has their real parts, and then their imaginary parts. The number is 0 if
    the quantity is real, as an amplitude is.
    """
    raise InputError(
        f"{type(observation).__name__} cannot be observed at a frequency. Points, Field, Integral, "
        "Mean and TotalFlux can"
    )


@real_observation.register
def _(observation: Points | Field | Mean | Integral, form: RealForm) -> tuple[Any, int]:
    quantity = observation.quantity
    if isinstance(quantity, ufl.Form) and isinstance(observation, Integral) and not observation.on:
        return real_observation(quantity, form)
    if not isinstance(quantity, ufl.core.expr.Expr):
        raise InputError(
            f"the observed quantity must be a Function or UFL expression: {quantity!r}"
        )
    size = math.prod(quantity.ufl_shape)
    if _is_part_of_state(quantity, form):
        first, *others = form.subspaces(quantity.function_space)
        path = [int(each) for each in first.component()]
        if not others:
            return replace(observation, quantity=_part(form.state, path)), size
        whole = ufl.split(form.state)[path[0]] if len(path) > 1 else form.state
        both = [whole[int(each.component()[-1])] for each in (first, *others)]
        return replace(observation, quantity=ufl.as_vector(both)), size
    real, imag = form.parts(quantity)
    if isinstance(imag, ufl.classes.Zero):
        return replace(observation, quantity=real), 0
    return replace(observation, quantity=stacked(real, imag)), size


@real_observation.register
def _(integral: ufl.Form, form: RealForm) -> tuple[Any, int]:
    split = [(each, form.parts(each.integrand())) for each in integral.integrals()]
    real, imag = (ufl.Form([each.reconstruct(pair[k]) for each, pair in split]) for k in (0, 1))
    if all(isinstance(pair[1], ufl.classes.Zero) for _, pair in split):
        return real, 0
    return Combination([Measurement(each, None) for each in (real, imag)], np.eye(2)), 1


@real_observation.register
def _(flux: TotalFlux, form: RealForm) -> tuple[Any, int]:
    """The residual holds the imaginary part with the opposite sign."""
    parts = [
        Measurement(replace(flux, part=each if len(each.component()) else None), None)
        for each in form.subspaces(flux.part)
    ]
    size = math.prod((flux.part or form.complex_state.function_space).value_shape)
    return Combination(parts, np.diag(np.repeat([1.0, -1.0], size))), size


def _is_part_of_state(quantity: Any, form: RealForm) -> bool:
    is_function = isinstance(quantity, dolfinx.fem.Function)
    if not (is_function and np.shares_memory(quantity.x.array, form.complex_state.x.array)):
        return False
    return not any(e.ufl_element().is_mixed for e in form.subspaces(quantity.function_space))


def _part(state: dolfinx.fem.Function, path: list[int]) -> dolfinx.fem.Function:
    return state.sub(path[0]) if path else state
