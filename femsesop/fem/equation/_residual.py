"""A model's residual, compiled."""

from typing import Any
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import Vector, compile_form, petsc_comm
from femsesop.fem.discrete._dependence import response_inputs
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._edges import SwitchTimes
from femsesop.fem.discrete._fractions import weighed
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._jumps import summands
from femsesop.fem.discrete._terms import FormTerm, JacobianBlock
from femsesop.fem.equation._places import check_integrals
from femsesop.fem.equation._quadrature import with_fixed_rules


class Residual:
    """The weak form as a ``Term``.

    Attributes:
        stated: The weak form as the model gives it.
        form: That with volume fractions, and the quadrature rules that its derivatives must share.
        sought: The unknowns, and the Constants whose histories are unknowns.
        switch_times: For a model in time.
        by_state: The compiled derivative by the state.
        jacobian_inputs: The Functions and Constants in that. The state is among them unless
            the form is linear in it.
        varying: The part of the form that depends on the state or the unknowns.
        is_homogeneous: Whether that part is linear in the state, without an offset.
        load: The rest, if there is any. It is often the dearest part to integrate.
    """

    def __init__(self, model: Model) -> None:
        form, state = model.residual, model.state
        rates = model.time.derivatives if model.time else ()
        varied = {state, *rates, *(each.function for each in model.unknowns)}
        check_integrals(form, state.function_space.mesh)
        self.stated, self.sought = form, sought_inputs(model)
        self.switch_times = switch_times_of(model)
        form = ufl.Form([self._spread_integral(each) for each in form.integrals()])
        varying: list[ufl.Integral] = []
        fixed: list[ufl.Integral] = []
        for integral in weighed(form, self.sought, state).integrals():
            for summand in summands(integral.integrand()):
                is_fixed = inputs_of(summand).isdisjoint(varied)
                (fixed if is_fixed else varying).append(integral.reconstruct(summand))
        form = ufl.Form(with_fixed_rules(varying))
        jacobian, _ = differentiate(form, state)
        if jacobian.empty():
            if not rates:
                raise InputError("the residual must depend on the state")
            trial = ufl.TrialFunction(state.function_space)
            jacobian = ufl.ZeroBaseForm((*model.residual.arguments(), trial))
        self.by_state, self.jacobian_inputs = compile_form(jacobian), response_inputs(form, [state])
        self.form = form + ufl.Form(fixed) if fixed else form
        self._whole, self._varying = FormTerm(self.form), FormTerm(form)
        self._load_inputs = inputs_of(*(each.integrand() for each in fixed))
        self.varying = Vector(form)
        self.is_homogeneous = state not in self.jacobian_inputs and _vanishes_with(form, state)
        self.load = Vector(ufl.Form(fixed)) if fixed else None

    def spread(self, expression: Any) -> Any:
        """A term, a rate or a boundary value, with its unknown switches spread over a stage."""
        return self.switch_times.spread(expression) if self.switch_times else expression

    def _spread_integral(self, integral: ufl.Integral) -> ufl.Integral:
        terms = list(summands(integral.integrand()))
        new = [self.spread(each) for each in terms]
        is_same = all(a is b for a, b in zip(new, terms, strict=True))
        return integral if is_same else integral.reconstruct(sum(new))

    def value(self) -> Array:
        varying = self.varying.assemble()
        return varying if self.load is None else varying + self.load.assemble()

    def jacobian(self, item: Input) -> JacobianBlock | None:
        return (self._whole if item in self._load_inputs else self._varying).jacobian(item)


_compiled: WeakKeyDictionary[Model, Residual] = WeakKeyDictionary()


def residual_of(model: Model) -> Residual:
    """The model's residual. It is compiled once, however many problems the model serves."""
    if model not in _compiled:
        PETSc.garbage_cleanup(petsc_comm(model.comm))
        _compiled[model] = Residual(model)
    return _compiled[model]


def sought_inputs(model: Model) -> set[Input]:
    """The unknowns, and the Constants whose histories are unknowns."""
    unknowns = {each.function for each in model.unknowns}
    histories = model.time.histories if model.time else {}
    return unknowns | {c for c, each in histories.items() if each in unknowns}


def switch_times_of(model: Model) -> SwitchTimes | None:
    """New ones, if the model is in time."""
    if not model.time:
        return None
    span = dolfinx.fem.Constant(
        model.state.function_space.mesh, np.full(2, model.time.start, float)
    )
    return SwitchTimes(model.time.t, span, sought_inputs(model), set(model.time.histories))


def _vanishes_with(form: ufl.Form, state: dolfinx.fem.Function) -> bool:
    """Whether UFL can see that the form is zero for a state of zero."""
    return ufl.replace(form, {state: ufl.classes.Zero(state.ufl_shape)}).empty()
