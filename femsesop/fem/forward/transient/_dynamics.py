"""A time-dependent model, compiled: its equation, and which of its parts change with time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import compile_form, owned
from femsesop.fem.discrete._dependence import response_inputs, tested_inputs
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of, storage
from femsesop.fem.discrete._terms import FormTerm, Term
from femsesop.fem.equation._equation import Equation
from femsesop.fem.equation._quadrature import with_fixed_rules
from femsesop.fem.forward.transient._formulas import Formulas
from femsesop.fem.forward.transient._initial import initial_terms
from femsesop.fem.forward.transient._products import Product
from femsesop.fem.forward.transient._sites import expressions_with_sites
from femsesop.fem.observations._pointwise import Pointwise


class Dynamics:
    """All that the stages of any run need to know.

    Attributes:
        equation: The residual and the boundary values at one time.
        time: The definition's.
        span: The Constant for ``Stages.spans``.
        order: The number of time derivatives.
        fields: The Functions for the state and those derivatives.
        parameters: The unknowns, and then each Constant whose history is one.
        sought: For those Constants, the number of that unknown.
        gains: A Constant for ``Rule.gains``.
        jacobian: The derivative of a stage's residual by its U.
        matrix_inputs: The Functions and Constants that it depends on. Some field is among them
            unless the equation is linear.
        is_invariant: Whether the equation is linear, with coefficients that do not change. Its
            residual is then a sum of matrices times the fields, plus the ``loads``.
        loads: The terms that are assembled, as opposed to multiplied out.
        initial: For each row of the first carry, its terms.
        guess: Where Newton's method looks for a steady state.
    """

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        assert model.time
        self.time = time = model.time
        self.comm = model.comm
        self.equation = equation = Equation(model, measurements)
        assert equation.residual.switch_times
        self.span = equation.residual.switch_times.span
        space = model.state.function_space
        self.order = 1 if time.acceleration is None else 2
        rate = dolfinx.fem.Function(space) if time.rate is None else time.rate
        self.fields = [model.state, rate, time.acceleration][: self.order + 1]
        self._varying = {*equation.timed, *self.fields}
        self.sought = equation.sought
        self.parameters = [*equation.unknowns, *self.sought]

        residual = equation.residual.form
        self.gains = dolfinx.fem.Constant(space.mesh, np.zeros(self.order))
        self._by_fields = [differentiate(residual, each)[0] for each in self.fields]
        if self._by_fields[-1].empty():
            raise InputError("the residual does not depend on the state's highest time derivative")
        scaled = zip([1, *self.gains], self._by_fields, strict=True)
        form = sum(gain * each for gain, each in scaled if not each.empty())
        self.matrix_inputs = response_inputs(residual, self.fields)
        is_linear = self.matrix_inputs.isdisjoint(self.fields)
        self.is_invariant = self.matrix_inputs.isdisjoint(self._varying)
        self.jacobian = replace(
            equation.jacobian, form=compile_form(form), is_linear=is_linear, is_constant=False
        )
        assembled = _load(residual, self.fields) if self.is_invariant else [equation.residual]
        self.loads: list[Term] = [*assembled, *equation.point_loads]

        self.is_steady, self.guess = isinstance(time.initial, str), owned(model.state).copy()
        self.initial = [
            initial_terms(equation, None if self.is_steady else time.initial, "the initial state"),
            initial_terms(equation, time.initial_rate, "the initial rate"),
        ][: self.order]
        varied = {*self.fields, *equation.unknowns}
        # Where unknowns move a condition, only the stated form shows when it switches.
        is_moved = not tested_inputs(model.residual).isdisjoint(self.parameters)
        followed = ufl.Form(with_fixed_rules(model.residual.integrals())) if is_moved else residual
        placed = expressions_with_sites(ProblemDefinition(model, measurements), followed, varied)
        self.formulas = Formulas(placed, time.t, self.fields, time.histories, equation.unknowns)
        self._expressions = self._behind_terms(model, measurements)
        self._known: dict[tuple[int, Input | None], bool] = {}

    def changes(self, term: Term, by: Input | None = None) -> bool:
        """Whether a term, or its derivative by an input, changes from stage to stage."""
        if (id(term), by) not in self._known:
            expressions = [term.form] if isinstance(term, FormTerm | Pointwise) else []
            expressions = self._expressions.get(id(term), expressions)
            # The derivative by the place of an edge is not in that of the stated expression.
            inputs = (
                inputs_of(e) if by is None or by in tested_inputs(e) else response_inputs(e, [by])
                for e in expressions
            )
            self._known[id(term), by] = not all(map(self._varying.isdisjoint, inputs))
        return self._known[id(term), by]

    @cached_property
    def products(self) -> list[tuple[int, int, Product]]:
        """How an invariant equation's matrices depend on unknowns, by field and by unknown."""
        return [
            (row, number, Product(form, unknown))
            for row, form in enumerate(self._by_fields if self.is_invariant else [])
            for number, unknown in enumerate(self.equation.unknowns)
            if unknown in inputs_of(form)
        ]

    def _behind_terms(
        self, model: Model, measurements: Sequence[Measurement]
    ) -> dict[int, list[Any]]:
        """The expressions that each term of the equation is made from, or may be."""
        equation = self.equation
        own = [source for each in measurements for source in each.sources]
        loads = [part for source in (*model.sources, *own) for part in (source.rate, source.at)]
        held = [bc.value for bc in model.bcs if isinstance(bc, Dirichlet)]
        for values in (storage(bc.g) for bc in model.bcs if not isinstance(bc, Dirichlet)):
            held += [each for each in self._varying if np.may_share_memory(storage(each), values)]
        return (
            {id(equation.residual): [model.residual, equation.residual.form]}
            | {id(term): loads for term in equation.point_loads}
            | {id(term): held for term in equation.boundary.terms}
        )


def _load(residual: ufl.Form, fields: Sequence[dolfinx.fem.Function]) -> list[Term]:
    """What is left of a residual where the fields are zero, if anything is."""
    zeros = {each: ufl.zero(*each.ufl_shape) for each in fields}
    load = ufl.replace(expand_derivatives(residual), zeros)
    return [] if load.empty() else [FormTerm(load)]
