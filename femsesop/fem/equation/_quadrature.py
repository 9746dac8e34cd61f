"""One quadrature rule for a residual and all of its derivatives."""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.corealg.traversal import unique_pre_traversal

from femsesop.fem.discrete._inputs import inputs_of, is_field

_NOT_POLYNOMIAL = (
    classes.MathFunction,
    classes.BesselFunction,
    classes.Atan2,
    classes.Conditional,
    classes.Abs,
    classes.MinValue,
    classes.MaxValue,
)


def with_fixed_rules(integrals: Sequence[ufl.Integral]) -> list[ufl.Integral]:
    """The same integrals, with UFL's degree written into those that no rule integrates exactly.

    UFL estimates a degree for each form anew. A derivative would get another rule than the
    residual, and so be the derivative of another equation.
    """
    expanded = {
        each: expand_derivatives(each.integrand()) for each in integrals if _has_no_rule(each)
    }
    degrees: dict[Any, int] = {}
    for integral, integrand in expanded.items():
        degree = estimate_total_polynomial_degree(integrand)
        degree += compute_integrand_scaling_factor(integral)[1]
        degrees[_region(integral)] = max(degree, degrees.get(_region(integral), 0))

    def fixed(integral: ufl.Integral) -> ufl.Integral:
        is_affine = integral.ufl_domain().is_piecewise_linear_simplex_domain()
        if integral not in expanded or (is_affine and is_polynomial(expanded[integral])):
            return integral
        rule = {"quadrature_degree": degrees[_region(integral)]}
        return integral.reconstruct(metadata=integral.metadata() | rule)

    return [fixed(each) for each in integrals]


def _region(integral: ufl.Integral) -> tuple[str, Any]:
    return integral.integral_type(), integral.subdomain_id()


def _has_no_rule(integral: ufl.Integral) -> bool:
    fields = filter(is_field, inputs_of(integral.integrand()))
    is_tabulated = any(each.ufl_element().is_quadrature for each in fields)
    is_stated = not {"quadrature_degree", "quadrature_rule"}.isdisjoint(integral.metadata())
    return not (is_tabulated or is_stated)


def is_polynomial(expression: Any) -> bool:
    """Whether a rule of high enough degree integrates it exactly on an affine cell."""
    for node in unique_pre_traversal(expression):
        if isinstance(node, classes.Division):
            if estimate_total_polynomial_degree(node.ufl_operands[1]):
                return False
        elif isinstance(node, classes.Power):
            exponent = node.ufl_operands[1]
            if not (isinstance(exponent, classes.IntValue) and int(exponent) >= 0):
                return False
        elif isinstance(node, _NOT_POLYNOMIAL):
            return False
    return True
