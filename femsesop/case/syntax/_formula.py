"""Formulas in case files: parsed here, and computed with NumPy or UFL, never run as Python."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femsesop.case.syntax._parser import (
    COMPARISONS,
    CONSTANTS,
    ELEMENTARY,
    FUNCTIONS,
    NAME,
    Node,
    Parser,
    Tree,
)
from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote

type Algebra = Callable[..., Any]


def check_name(name: str, taken: Iterable[str]) -> None:
    """Raise ``InputError`` unless a formula could use this as the name of one more variable."""
    if not NAME.fullmatch(name):
        raise InputError(
            f"{quote(name)} cannot stand in a formula. Use the letters A to Z and a to z, digits "
            "and _, and begin with a letter"
        )
    if name in (*taken, *CONSTANTS, *FUNCTIONS, "and", "or", "not"):
        raise InputError(f"{quote(name)} already has a meaning in formulas. Choose another name")


def components(name: str, length: int | None) -> list[str]:
    """The variables that stand for a vector of this length, or for a scalar if it is None."""
    return [name] if length is None else [f"{name}[{k}]" for k in range(length)]


class Formula:
    """A number, or an arithmetic expression in named variables.

    Args:
        source: The number or the text.
        variables: The names that the text may use.
        advice: Ends the message about any other name.
        definitions: Formulas that the text may use by their names.
        tensors: Whether it may use lists, indices, and the operators on fields and tensors.

    Attributes:
        source: The number or the text, as given.
        text: The same as text. Formulas with equal text are equal.
        variables: The names that the formula does use.
        operators: Those on fields and tensors that it uses, which NumPy cannot compute.
        constant: Its value if it uses neither, else None.
        origin: The file and the line that it was read from, if they are known.

    Raises:
        InputError: The text is not a formula, or exceeds `MAX_LENGTH` or `MAX_NESTING`.
    """

    def __init__(
        self,
        source: str | float,
        variables: Iterable[str] = ("x", "y", "z"),
        advice: str = "",
        definitions: Mapping[str, "Formula"] | None = None,
        tensors: bool = False,
    ) -> None:
        self.source = source
        self.text, self.origin = str(source), ""
        self.variables: frozenset[str] = frozenset()
        self.operators: frozenset[str] = frozenset()
        if isinstance(source, float):
            self.tree: Tree = float(source)
        else:
            parser = Parser(self.text, tuple(variables), advice, definitions or {}, tensors)
            self.tree = parser.parse()
            self.variables, self.operators = frozenset(parser.used), frozenset(parser.operators)
        self.constant = None if self.variables or self.operators else float(self.evaluate())

    @property
    def name(self) -> str | None:
        """The variable that the formula consists of, if it is no more than that."""
        return self.tree if isinstance(self.tree, str) else None

    @property
    def length(self) -> int | None:
        """The number of its items, if it is written as a list that holds no lists."""
        items = self.tree.operands if isinstance(self.tree, Node) and _is_list(self.tree) else ()
        return len(items) if items and not any(map(_is_list, items)) else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"Formula({self.source!r})"

    def evaluate(self, /, **arrays: ArrayLike) -> np.ndarray:
        """Return a new array of the inputs' common shape. It may hold infinities and NaNs."""
        values = {name: np.asarray(array, dtype=float) for name, array in arrays.items()}
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        return np.broadcast_to(self._compute(values, _apply_numpy), shape).copy()

    def to_ufl(self, algebra: Algebra | None = None, /, **expressions: Any) -> Any:
        """Return the formula in UFL, given expressions or numbers for its variables.

        Args:
            algebra: Applies an operation that is a tensor's, or has a tensor as an operand.
            **expressions: The variables.

        Raises:
            InputError: A constant part is not finite, which UFL cannot express.
        """
        import ufl

        operations = _ufl_operations()

        def apply(operation: str, *operands: Any) -> Any:
            # UFL folds constants itself, but raises or turns complex where NumPy gives NaN.
            literals = ufl.classes.RealValue | ufl.classes.Zero | int | float
            has_tensor = any(getattr(each, "ufl_shape", ()) for each in operands)
            if algebra and (has_tensor or operation not in operations):
                return algebra(operation, *map(finite, operands))
            if all(isinstance(operand, literals) for operand in operands):
                return float(_apply_numpy(operation, *map(float, operands)))
            if operation == "where" and isinstance(operands[0], literals):
                return operands[1] if float(operands[0]) else operands[2]
            if operation == "/" and isinstance(operands[1], literals) and not float(operands[1]):
                return finite(math.inf)
            return operations[operation](*map(finite, operands))

        def finite(value: Any) -> Any:
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"the formula {quote(self.text)} has a part that is not finite")
            return ufl.as_ufl(value)

        return finite(self._compute(expressions, apply))

    def _compute(self, values: Mapping[str, Any], apply: Callable[..., Any]) -> Any:
        if absent := sorted(self.variables - values.keys()):
            raise InputError(
                f"the formula {quote(self.text)} uses {listing(absent)}, which has no value here"
            )

        known: dict[int, Any] = {}  # A definition may stand in many places.

        def visit(tree: Tree) -> Any:
            if not isinstance(tree, Node):
                return values[tree] if isinstance(tree, str) else tree
            if id(tree) not in known:
                known[id(tree)] = compute(tree)
            return known[id(tree)]

        def compute(tree: Node) -> Any:
            operands = [visit(operand) for operand in tree.operands]
            signs = tree.operation.split()
            if len(signs) == 1:
                return apply(tree.operation, *operands)
            # A chain such as a < b < c, whose inner operands are computed only once.
            tests = (apply(s, *pair) for s, pair in zip(signs, pairwise(operands), strict=True))
            return reduce(lambda a, b: apply("and", a, b), tests)

        return visit(self.tree)


def _is_list(tree: Tree) -> bool:
    return isinstance(tree, Node) and tree.operation == "list"


_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*ELEMENTARY, "log10", "abs", "sign", "atan2")},
    **{sign: getattr(operator, name) for sign, name in COMPARISONS.items()},
    **{"+": np.add, "*": np.multiply, "/": np.divide, "^": np.power, "negate": np.negative},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "where": np.where},
    **{"log": np.log, "ln": np.log, "min": np.minimum, "max": np.maximum, "hypot": np.hypot},
}


def _apply_numpy(operation: str, *operands: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(_NUMPY[operation](*operands), dtype=float)


def _ufl_operations() -> dict[str, Callable[..., Any]]:
    import ufl

    def indicator(test: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *operands: ufl.conditional(test(*operands), 1.0, 0.0)

    return {
        **{name: getattr(ufl, name) for name in (*ELEMENTARY, "ln", "sign", "atan2")},
        **{sign: indicator(getattr(ufl, name)) for sign, name in COMPARISONS.items()},
        **{"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow},
        **{"negate": operator.neg, "min": ufl.min_value, "max": ufl.max_value},
        "and": indicator(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
        "or": indicator(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
        "not": indicator(lambda a: ufl.eq(a, 0)),
        "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
        # UFL makes abs(abs(a)) its own operand, and then never finishes traversing it.
        "abs": lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a),
        "log": ufl.ln,
        "log10": lambda a: ufl.ln(a) / math.log(10),
        "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
    }
