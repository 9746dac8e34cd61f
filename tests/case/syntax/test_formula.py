import ast
import math
import pickle
import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._parser import MAX_LENGTH, MAX_NESTING
from femsesop.core._errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
X, Y = 0.3, -1.7
DOMAIN = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
COORDINATES = dict(zip("xy", ufl.SpatialCoordinate(DOMAIN), strict=True))
FUNCTIONS = {
    name: getattr(math, name)
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp")
} | {"log": math.log, "ln": math.log, "log10": math.log10, "sqrt": math.sqrt, "abs": math.fabs}


def in_python(text):
    """Python's own parser and the math module are the independent evaluation."""
    names = FUNCTIONS | {"x": X, "y": Y, "pi": math.pi, "e": math.e, "hypot": math.hypot}
    names |= {"sign": lambda a: (a > 0) - (a < 0), "where": lambda c, a, b: a if c else b}
    # Every part is computed, so that one that is undefined raises even where Python skips it.
    tree = ast.parse(text.replace("^", "**"))
    parts = [node for node in ast.walk(tree) if isinstance(node, ast.BinOp | ast.Call)]
    return [float(eval(ast.unparse(node), names)) for node in [*parts, tree]][-1]


TEMPLATES = [
    *[f"@ {sign} @" for sign in ("+", "-", "*", "/", "^", "**")],
    *[f"(@{sign}@)" for sign in ("+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=")],
    *[f"{name}(@)" for name in (*FUNCTIONS, "sign")],
    *["-@", "min(@, @)", "max(@, @, @)", "hypot(@, @)", "where(@, @, @)"],
    *["(@ < @ <= @)", "(not @ < y or @ > x and x < @)"],
]


@st.composite
def formulas(draw):
    text = "@"
    for template in draw(st.lists(st.sampled_from(TEMPLATES), min_size=1, max_size=7)):
        place = draw(st.sampled_from([i for i, mark in enumerate(text) if mark == "@"]))
        text = text[:place] + template + text[place + 1 :]
    leaves = st.sampled_from(["x", "y", "pi", "e", "2.", "0.0", ".5", "1.25e1"])
    return re.sub("@", lambda _: draw(leaves), text)


@seeded
@given(formulas())
@example("abs(abs(y))")
@example("where(x, y < 0, y < 0)")
def test_numpy_and_ufl_agree_with_python(text):
    formula = Formula(text)
    value = formula.evaluate(x=X, y=Y)
    try:
        expected = in_python(text)
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(math.isfinite(expected))
    assert value == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert formula.to_ufl(**COORDINATES)((X, Y)) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@seeded
@given(
    st.text(max_size=30)
    | st.lists(
        st.sampled_from([*"x0y1()+-*/^<,. ", "not ", " or ", "max(", "where(", "ln(", "e"]),
        max_size=12,
    ).map("".join)
    | formulas()
)
def test_any_text_gives_values_or_a_clear_error(text):
    try:
        formula = Formula(text)
        assert formula.evaluate(x=np.ones(3), y=np.ones((2, 1)), z=0).shape == (2, 3)
        assert formula.to_ufl(**COORDINATES, z=0).ufl_shape == ()
    except InputError as error:
        assert "formula" in str(error)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1.5D2 − 2×3", 144),
        ("(2 and 3) + (0 or 5) + (not 7)", 2),
        ("max(1, 5, 3) + atan2(0, -1)", 5 + math.pi),
        ("9^9^9^9", math.inf),
        (3, 3),
        (np.float64(1e-7), 1e-7),
    ],
)
def test_constants(text, value):
    assert Formula(text).constant == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sinn(x)", "character 1 .* Did you mean 'sin'"),
        ("X + 1", "Did you mean 'x'"),
        ("2x", r"character 2 .* written with \*"),
        ("1,5", "with a point"),
        ("10²", r"powers with \^"),
        ("np.sin(x)", "Leave out 'np.'"),
        ("(x + 1", r"'\)' at the end"),
        ("x +", "at the end"),
        ("atan2(x)", "It takes 2"),
        ("min(x)", "2 or more"),
        (" ", "empty"),
        ("__import__('os')", "unknown name at '__import__'"),
        ("x.__class__", "at '.'"),
        ("[x for x in y]", r"at '\['"),
        ("1+" * MAX_LENGTH + "1", f"limit is {MAX_LENGTH}"),
        *[(part * 2000 + "x", f"{MAX_NESTING} levels") for part in ("(", "-", "x^", "x/", "x<")],
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_long_and_deep_formulas_within_the_limits_work():
    long = Formula("+".join(f"{k}*x" for k in range(1, 1201)))
    deep = Formula("(0 < " * 30 + "x" + " < 2)" * 30)
    for formula, value in [(long, 600 * 1201 * X), (deep, 1)]:
        assert formula.evaluate(x=X) == pytest.approx(value)
    assert long.to_ufl(**COORDINATES)((X, Y)) == pytest.approx(600 * 1201 * X)


def test_compiled_ufl_agrees_with_numpy():
    formula = Formula(
        "where(0.2 < x <= 0.7 and not y > 0.5, (x - 1)^3, atan2(y + 1, x)) + sign(x - 0.4)"
        " + log10(1 + hypot(x, y, z)) + min(x, y, 0.5) + (x > 0.9 or y != 0)"
    )
    space = fem.functionspace(DOMAIN, ("DG", 0))
    function = fem.Function(space)
    expression = formula.to_ufl(**COORDINATES, z=0.0)
    function.interpolate(fem.Expression(expression, space.element.interpolation_points))
    x, y, z = space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(function.x.array, formula.evaluate(x=x, y=y, z=z), atol=1e-13)


@pytest.mark.filterwarnings("error")
def test_non_finite_values_are_returned_by_numpy_and_refused_by_ufl():
    np.testing.assert_equal(Formula("ln(x)").evaluate(x=[-1, 0, 1]), [np.nan, -np.inf, 0])
    for text in ("x/0", "x + sqrt(-1)", "x + ln(0*x)"):
        with pytest.raises(InputError, match="not finite"):
            Formula(text).to_ufl(**COORDINATES)


def test_variables_equality_and_pickling():
    formula = Formula("a*ux", variables=("x", "ux", "a"))
    assert (formula.variables, formula.constant) == ({"a", "ux"}, None)
    copy = pickle.loads(pickle.dumps(formula))
    assert copy == formula != Formula("x")
    assert copy.evaluate(a=2, ux=3) == 6
    with pytest.raises(InputError, match="uses ux"):
        formula.evaluate(a=1)
