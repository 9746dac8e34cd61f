"""Conditions and formulas that a case samples at a few points of each cell, and what that loses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._observations import entities_of
from femsesop.fem.discrete._cuts import at_positions, depends_on_position_alone, position_tests
from femsesop.fem.discrete._rules import NOTABLE_LOSS, FunctionOfX, Integrator, size_note
from femsesop.problems._system import quadrature_degree

# Interpolation is of lower order than quadrature, and loses a little of every curved profile.
_NOTABLE_AT_NODES = 0.03
_ROUNDING = 1e-9


def rounded_selections(case: Case, equation: CaseModel) -> Iterator[str]:
    """A note on each reading's `where`, and each formula, that the cells are too large for."""
    domain = equation.domain
    readings = [each for one in case.experiments.values() for each in one.reading if each.where]
    places = dict.fromkeys((each.flux or each.on, each.region, each.where) for each in readings)
    for on, region, where in places:
        dim, entities = entities_of(domain, on, region, None)
        if where and dim and (value := _of_position(where, equation)) is not None:
            inside = equation.weighted(ufl.conditional(ufl.ne(value, 0), 1.0, 0.0))
            error = Integrator(domain.mesh, dim, entities).selection_error(_function(inside))
            if note := size_note(f'a reading\'s where = "{where.text}"', error):
                yield note
    for key, formula, on in dict.fromkeys(_formulas(case)):
        parts = _parts_of_position(_symbolic(formula, equation))
        if error := max((_sampling_error(equation, key, each, on) for each in parts), default=0):
            yield (
                f'The cells are too large for {key} = "{formula.text}", so its integral is off by '
                f"about {100 * error:.0f} %. Refine the mesh where it changes fast."
            )


def _formulas(case: Case) -> Iterator[tuple[str, Formula, Any]]:
    """Those of the equation, each with its key and its boundary."""
    pde, experiments = case.pde, case.experiments.values()
    fields: list[Any] = [(key, getattr(pde, key), None) for key in ("a", "c", "f", "m")]
    fields += [("f", each.f, None) for each in experiments]
    fields += [("initial", case.time and case.time.initial, None)]
    for section in case.equation:
        fields += [(key, getattr(section, key), None) for key in ("flux", "initial")]
        fields += [("source", each, None) for each in section.source]
    for boundary in [*case.conditions, *(each for one in experiments for each in one.boundary)]:
        fields += [(key, formula, boundary.on) for key, formula in boundary.formulas.items()]
    return (each for each in fields if isinstance(each[1], Formula))


def _sampling_error(equation: CaseModel, key: str, value: Any, on: Any) -> float:
    """The relative error of a formula's integral in the model, if it is notable."""
    space = equation.state.function_space
    # The model itself looks after jumps, except those of a Dirichlet value.
    if key != "dirichlet" and position_tests(value):
        return 0.0
    dim, entities = entities_of(equation.domain, on, None, None)
    if not dim:
        return 0.0
    over = Integrator(space.mesh, dim, entities)
    if key in ("initial", "dirichlet"):
        error = _interpolation_error(over, value, space.ufl_element().degree)
        return error if error > _NOTABLE_AT_NODES else 0.0
    # A flow across a layer feels the integral of 1/a.
    # In a flux, a part that vanishes somewhere is no conductivity.
    least = _ROUNDING * over.by_quadrature(_function(abs(value)), 2) / over.by_quadrature(_one, 0)
    vanishes = _function(ufl.conditional(value > least, 0.0, 1.0))
    conducts = key == "a" or (key == "flux" and not over.by_interpolation(vanishes, 1))
    integrands = [equation.weighted(value), *([1 / value] if conducts else [])]
    error = max(_quadrature_error(over, each, quadrature_degree(space)) for each in integrands)
    return error if error > NOTABLE_LOSS else 0.0


def _quadrature_error(over: Integrator, value: Any, degree: int) -> float:
    function = _function(value)
    lost = abs(over.by_quadrature(function, degree) - over.exact(function))
    size = over.by_quadrature(_function(abs(value)), degree)
    if lost > NOTABLE_LOSS * size:  # Only then is the fine rule worth its cost.
        size = over.exact(_function(abs(value)))
    return lost / size if size else 0.0


def _interpolation_error(over: Integrator, value: Any, degree: int) -> float:
    """It is relative to how far the value strays from its mean, since a level means nothing."""
    function = _function(value)
    total, volume = over.exact(function), over.by_quadrature(_one, 0)
    lost = abs(over.by_interpolation(function, degree) - total)
    if lost <= np.sqrt(np.finfo(float).eps) * abs(total):
        return 0.0
    return lost / over.exact(_function(abs(value - total / volume)))


def _of_position(formula: Formula, equation: CaseModel) -> Any:
    """The formula in UFL, if it varies with the position and holds no field."""
    value = _symbolic(formula, equation)
    return value if depends_on_position_alone(value) else None


def _symbolic(formula: Formula, equation: CaseModel) -> Any:
    try:
        return ufl.as_ufl(equation.scope.symbolic(formula) if formula.constant is None else 0.0)
    except fs.InputError:  # Only NumPy can compute it.
        return ufl.zero()


def _parts_of_position(node: Any) -> Iterator[Any]:
    """The largest scalars in an expression that vary with the position and hold no field."""
    if isinstance(node, ufl.classes.Condition | ufl.classes.Terminal):
        return
    if depends_on_position_alone(node) and not (node.ufl_shape or node.ufl_free_indices):
        yield node
    else:
        yield from (part for each in node.ufl_operands for part in _parts_of_position(each))


def _one(_: Any) -> float:
    return 1.0


def _function(value: Any) -> FunctionOfX:
    return lambda x: at_positions(value, x.T)
