"""Formulas in case files: parsed here, and computed with NumPy or UFL, never run as Python."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion

MAX_LENGTH = 10_000
"""The most characters in a formula."""
MAX_NESTING = 64
"""The most levels of brackets, calls and operations inside one another."""

_CONSTANTS = {"pi": math.pi, "e": math.e}
_ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt")
# The number of arguments of each function, where None is two or more.
_FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys((*_ELEMENTARY, "log", "ln", "log10", "abs", "sign"), 1),
    **dict.fromkeys(("min", "max", "hypot")),
    "atan2": 2,
    "where": 3,
}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PRECEDENCE = {
    **{"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER},
    **dict.fromkeys(_COMPARISONS, _COMPARE),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z_0-9]*)|\*\*|[<>=!]=|\S"
)
_NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")
_TYPOGRAPHY = str.maketrans("−–×·⋅", "--***")
_HINTS = {
    ",": "Decimals are written with a point.",
    "=": "A formula is only the right-hand side; to compare, write ==.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...).",
    "if": "Write where(condition, a, b).",
    "π": "Write pi.",
    **dict.fromkeys("²³", "Write powers with ^."),
    **dict.fromkeys("[]{}", "Only round brackets are allowed."),
}


def check_name(name: str, taken: Iterable[str]) -> None:
    """Raise ``InputError`` unless a formula could use this as the name of one more variable."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{quote(name)} cannot stand in a formula. Use the letters A to Z and a to z, digits "
            "and _, and begin with a letter"
        )
    if name in (*taken, *_CONSTANTS, *_FUNCTIONS, "and", "or", "not"):
        raise InputError(f"{quote(name)} already has a meaning in formulas. Choose another name")


def components(name: str, length: int | None) -> list[str]:
    """The variables that stand for a vector of this length, or for a scalar if it is None."""
    return [name] if length is None else [f"{name}[{k}]" for k in range(length)]


class _Node(NamedTuple):
    """An operation on operands, each of which is a node, a variable's name or a number."""

    operation: str
    operands: tuple[Any, ...]
    depth: int


type _Tree = _Node | str | float


class Formula:
    """A number, or an arithmetic expression in named variables.

    Args:
        source: The number or the text.
        variables: The names that the text may use.
        advice: Ends the message about any other name.

    Attributes:
        source: The number or the text, as given.
        text: The same as text. Formulas with equal text are equal.
        variables: The names that the formula does use.
        constant: Its value if it uses none, else None.
        origin: The file and the line that it was read from, if they are known.

    Raises:
        InputError: The text is not a formula, or exceeds `MAX_LENGTH` or `MAX_NESTING`.
    """

    def __init__(
        self, source: str | float, variables: Iterable[str] = ("x", "y", "z"), advice: str = ""
    ) -> None:
        self.source = source
        self.text, self.origin = str(source), ""
        if isinstance(source, float):
            self._tree: _Tree = float(source)
            self.variables: frozenset[str] = frozenset()
        else:
            parser = _Parser(self.text, tuple(variables), advice)
            self._tree = parser.parse()
            self.variables = frozenset(parser.used)
        self.constant = None if self.variables else float(self.evaluate())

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

    def to_ufl(self, /, **expressions: Any) -> Any:
        """Return the formula in UFL, given scalar expressions or numbers for its variables.

        Raises:
            InputError: A constant part is not finite, which UFL cannot express.
        """
        import ufl

        operations = _ufl_operations()

        def apply(operation: str, *operands: Any) -> Any:
            # UFL folds constants itself, but raises or turns complex where NumPy gives NaN.
            literals = ufl.classes.RealValue | ufl.classes.Zero | int | float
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

        def visit(tree: _Tree) -> Any:
            if not isinstance(tree, _Node):
                return values[tree] if isinstance(tree, str) else tree
            operands = [visit(operand) for operand in tree.operands]
            signs = tree.operation.split()
            if len(signs) == 1:
                return apply(tree.operation, *operands)
            # A chain such as a < b < c, whose inner operands are computed only once.
            tests = (apply(s, *pair) for s, pair in zip(signs, pairwise(operands), strict=True))
            return reduce(lambda a, b: apply("and", a, b), tests)

        return visit(self._tree)


_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_ELEMENTARY, "log10", "abs", "sign", "atan2")},
    **{sign: getattr(operator, name) for sign, name in _COMPARISONS.items()},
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
        **{name: getattr(ufl, name) for name in (*_ELEMENTARY, "ln", "sign", "atan2")},
        **{sign: indicator(getattr(ufl, name)) for sign, name in _COMPARISONS.items()},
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


class _Parser:
    """Precedence climbing, with the precedence of Python's operators."""

    def __init__(self, text: str, variables: tuple[str, ...], advice: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
        self.text, self.variables, self.advice = text, variables, advice
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPOGRAPHY)))
        self.index = 0
        self.used: set[str] = set()

    def parse(self) -> _Tree:
        if not self.tokens:
            raise InputError("the formula is empty")
        tree = self.expression(_OR, 0)
        self.expect("")
        return tree

    @property
    def next(self) -> str:
        """The next token, which is empty at the end."""
        token = self.tokens[self.index][0] if self.index < len(self.tokens) else ""
        return "^" if token == "**" else token

    def take(self) -> str:
        token = self.next
        self.index += 1
        return token

    def expression(self, lowest: int, depth: int) -> _Tree:
        """Parse up to the first operator that binds less tightly than ``lowest``."""
        self.limit(depth)
        tree = self.operand(lowest, depth + 1)
        while (level := _PRECEDENCE.get(self.next, -1)) >= lowest:
            signs, operands = [], [tree]
            while _PRECEDENCE.get(self.next) == level:
                signs.append(self.take())
                operands.append(self.expression(_SIGN if level == _POWER else level + 1, depth + 1))
            tree = self.combine(level, signs, operands)
        return tree

    def combine(self, level: int, signs: list[str], operands: list[_Tree]) -> _Tree:
        if level == _COMPARE:
            self.limit(len(signs))
            return self.node(" ".join(signs), *operands)
        tree, *others = operands
        pairs = zip(signs, others, strict=True)
        if level == _SUM:
            terms = [self.node("negate", term) if sign == "-" else term for sign, term in pairs]
            return self.fold("+", [tree, *terms])
        if len(set(signs)) == 1 and signs[0] != "/":
            return self.fold(signs[0], operands)
        for sign, factor in pairs:
            tree = self.node(sign, tree, factor)
        return tree

    def fold(self, operation: str, operands: list[_Tree]) -> _Tree:
        """Apply an associative operation: long runs by halves, so that the tree stays shallow."""
        if len(operands) > 8:
            half = len(operands) // 2
            operands = [self.fold(operation, part) for part in (operands[:half], operands[half:])]
        return reduce(lambda a, b: self.node(operation, a, b), operands)

    def operand(self, lowest: int, depth: int) -> _Tree:
        token = self.next
        kind = self.tokens[self.index].lastgroup if token else None
        if token == "not" and lowest <= _NOT:
            return self.node(self.take(), self.expression(_NOT, depth))
        if token in ("+", "-"):
            self.take()
            tree = self.expression(_SIGN, depth)
            return tree if token == "+" else self.node("negate", tree)
        if token == "(":
            self.take()
            tree = self.expression(_OR, depth)
            self.expect(")")
            return tree
        if kind == "number":
            return float(self.take().lower().replace("d", "e"))
        if kind != "name" or token in ("and", "or", "not"):
            self.fail("expected a number, a name or '('", _HINTS.get(token, ""))
        if token in self.variables:
            self.used.add(token)
            return self.take()
        if f"{token}[0]" in self.variables:
            return self.component()
        if token in _CONSTANTS:
            return _CONSTANTS[self.take()]
        if token in _FUNCTIONS:
            return self.call(depth)
        hint = suggestion(token, [*_FUNCTIONS, *_CONSTANTS, *self.variables]).strip()
        if token in ("np", "numpy", "math", "ufl"):
            hint = f"Leave out '{token}.'."
        names = listing([*self.variables, *_CONSTANTS])
        usual = f"Use {names}, and the functions {listing(_FUNCTIONS)}."
        self.fail("unknown name", f"{hint or usual} {self.advice}")

    def component(self) -> str:
        start, name = self.index, self.next
        written = "".join(self.take() for _ in ("name", "[", "index", "]"))
        if written not in self.variables:
            self.index = start
            known = [each for each in self.variables if each.startswith(f"{name}[")]
            self.fail("expected a component of the vector", f"Write {listing(known, 'or')}.")
        self.used.add(written)
        return written

    def call(self, depth: int) -> _Tree:
        start, name = self.index, self.take()
        if self.next != "(":
            self.fail(f"expected '(' after {name}")
        arguments: list[_Tree] = []
        while not arguments or self.next == ",":
            self.take()
            arguments.append(self.expression(_OR, depth))
        self.expect(")")
        count = _FUNCTIONS[name]
        if len(arguments) != (count or max(2, len(arguments))):
            self.index = start
            self.fail("wrong number of arguments", f"It takes {count or '2 or more'}.")
        return self.node(name, *arguments) if count else self.fold(name, arguments)

    def node(self, operation: str, *operands: _Tree) -> _Node:
        depth = 1 + max(tree.depth if isinstance(tree, _Node) else 0 for tree in operands)
        self.limit(depth)
        return _Node(operation, operands, depth)

    def limit(self, depth: int) -> None:
        if depth > MAX_NESTING:
            self.fail(f"more than {MAX_NESTING} levels of nesting")

    def expect(self, token: str) -> None:
        if self.next != token:
            product = self.next == "(" or self.next[:1].isalnum()
            hint = _HINTS.get(self.next, "Products are written with *." if product else "")
            self.fail("expected an operator" + (f" or '{token}'" if token else ""), hint)
        self.take()

    def fail(self, cause: str, hint: str = "") -> NoReturn:
        place = "the end"
        if self.next:
            token = self.tokens[self.index]
            place = f"{quote(token[0])}, character {token.start() + 1}"
        raise InputError(f"{cause} at {place} of the formula {quote(self.text)}. {hint}".strip())
