"""Derivatives where the chain rule meets 0 · ∞, against differences of the values."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._terms import FormTerm

# Formulas of the parameter p, which is 0.5.
FORMULAS = {
    "zero base": lambda p: ufl.max_value(p - 1, 0) ** p,
    "zero base, small exponent": lambda p: ufl.max_value(p - 1, 0) ** (p / 2),
    "root of a ramp": lambda p: ufl.sqrt(ufl.max_value(0.2 - p, 0)),
    "logistic": lambda p: p + 1 / (1 + ufl.exp(4000 * p)),
    "logistic, about to overflow": lambda p: p + 1 / (1 + ufl.exp(1415 * p)),
    "logistic as a power": lambda p: p + (1 + ufl.exp(4000 * p)) ** -2,
    "tanh": lambda p: p * ufl.tanh(4000 * p),
    "sech": lambda p: p + 1 / ufl.cosh(1000 * p) ** 2,
    "Gompertz": lambda p: p + ufl.exp(-ufl.exp(4000 * p)),
    "Gaussian of a distance": lambda p: p * ufl.exp(-(ufl.sqrt((p - 0.5) ** 2) ** 2)),
    "mollifier": lambda p: p + ufl.exp(-1 / ufl.max_value(0.2 - p, 0)),
    "capped": lambda p: ufl.min_value(ufl.exp(4000 * p), p),
    "clipped arcsine": lambda p: p * ufl.asin(ufl.min_value(4 * p, 1)),
    "weir": lambda p: p + (p - 0.5) ** 2 * ufl.sqrt(abs(p - 0.5)),
    "erf and atan": lambda p: p * ufl.erf(ufl.exp(4000 * p)) * ufl.atan(ufl.exp(4000 * p)),
    "a ratio of huge numbers": lambda p: ufl.exp(1300 * p) / ufl.exp(1301 * p),
    "nothing special": lambda p: (
        p**p * ufl.sqrt(p) * ufl.tanh(p) / ufl.exp(p) * ufl.erf(p) * ufl.acos(p) * ufl.atan(p)
    ),
}


@pytest.fixture(scope="module")
def mesh():
    return fs.builtin_mesh("interval", 2).mesh


def derivative(expression, p):
    result, direction = differentiate(expression, p)
    direction.value = 1.0
    return Arithmetic(result).at(np.zeros(3))


def difference(value, storage):
    storage[...] = 0.5 + 1e-6
    above = value()
    storage[...] = 0.5 - 1e-6
    below = value()
    storage[...] = 0.5
    return (above - below) / 2e-6


@pytest.mark.parametrize("name", FORMULAS)
def test_by_a_constant(mesh, name):
    p = fem.Constant(mesh, 0.5)
    formula = FORMULAS[name](p)
    expected = difference(lambda: Arithmetic(formula).at(np.zeros(3)), p.value)
    assert derivative(formula, p) == pytest.approx(expected, abs=1e-6)


def test_by_a_field_in_a_compiled_form(mesh):
    space = fem.functionspace(mesh, ("DG", 0))
    p, v = fem.Function(space), ufl.TestFunction(space)
    integrand = sum(each(p) for each in FORMULAS.values()) * v + v / (1 + ufl.exp(4000 * p))
    term = FormTerm(integrand * ufl.dx(degree=1))
    expected, slope = difference(term.value, p.x.array), term.jacobian(p)
    slope.assemble()
    assert slope.apply(np.ones(2)) == pytest.approx(expected, abs=1e-5)


def test_the_order_of_a_ramp_does_not_matter_at_its_kink(mesh):
    p = fem.Constant(mesh, 0.0)
    for ramp in (ufl.max_value(p, 0), ufl.max_value(0, p)):
        assert derivative(ufl.sqrt(ramp), p) == 0


def test_an_infinite_derivative_is_not_hidden(mesh):
    p = fem.Constant(mesh, 0.0)
    with pytest.raises(ArithmeticError, match="not a number"):
        derivative(ufl.sqrt(p), p)
