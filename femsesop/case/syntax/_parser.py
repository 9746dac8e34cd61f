"""The grammar of formulas."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple, NoReturn, Protocol

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion

MAX_LENGTH = 10_000
"""The most characters in a formula."""
MAX_NESTING = 64
"""The most levels of brackets, calls and operations inside one another."""

CONSTANTS = {"pi": math.pi, "e": math.e}
ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt")
# The number of arguments of each function, where None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys((*ELEMENTARY, "log", "ln", "log10", "abs", "sign"), 1),
    **dict.fromkeys(("min", "max", "hypot")),
    "atan2": 2,
    "where": 3,
}
# Likewise for the operators on fields and tensors. The names that a case declares hide these.
_OPERATORS = {
    **dict.fromkeys(("grad", "div", "curl", "dt", "dtt"), 1),
    **dict.fromkeys(("sym", "dev", "tr", "det", "inv", "transpose", "norm"), 1),
    **dict.fromkeys(("dot", "inner", "outer"), 2),
    **dict.fromkeys(("I", "n"), 0),
}
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PRECEDENCE = {
    **{"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER},
    **dict.fromkeys(COMPARISONS, _COMPARE),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:j\b)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z_0-9]*)|\*\*|[<>=!]=|\S"
)
NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")
_TYPOGRAPHY = str.maketrans("−–×·⋅", "--***")
_HINTS = {
    ",": "Decimals are written with a point.",
    "=": "A formula is only the right-hand side; to compare, write ==.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...).",
    "if": "Write where(condition, a, b).",
    "π": "Write pi.",
    **dict.fromkeys("²³", "Write powers with ^."),
    **dict.fromkeys("[]{}", "Group with round brackets."),
}


class Node(NamedTuple):
    """An operation on operands, each of which is a node, a variable's name or a number."""

    operation: str
    operands: tuple[Any, ...]
    depth: int


type Tree = Node | str | float


class Definition(Protocol):
    """A formula that others may use by a name."""

    tree: Tree
    variables: frozenset[str]
    operators: frozenset[str]


class Parser:
    """Precedence climbing, with the precedence of Python's operators."""

    def __init__(
        self,
        text: str,
        variables: tuple[str, ...],
        advice: str,
        definitions: Mapping[str, Definition],
        tensors: bool,
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
        self.text, self.variables, self.advice = text, variables, advice
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPOGRAPHY)))
        self.index = 0
        self.definitions, self.functions = definitions, FUNCTIONS | (_OPERATORS if tensors else {})
        self.has_tensors = tensors
        self.used: set[str] = set()
        self.operators: set[str] = set()

    def parse(self) -> Tree:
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

    def expression(self, lowest: int, depth: int) -> Tree:
        """Parse up to the first operator that binds less tightly than ``lowest``."""
        self.limit(depth)
        tree = self.operand(lowest, depth + 1)
        while self.has_tensors and self.next == "[":
            tree = self.node("index", tree, *self.items("]", depth + 1))
        while (level := _PRECEDENCE.get(self.next, -1)) >= lowest:
            signs, operands = [], [tree]
            while _PRECEDENCE.get(self.next) == level:
                signs.append(self.take())
                operands.append(self.expression(_SIGN if level == _POWER else level + 1, depth + 1))
            tree = self.combine(level, signs, operands)
        return tree

    def combine(self, level: int, signs: list[str], operands: list[Tree]) -> Tree:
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

    def fold(self, operation: str, operands: list[Tree]) -> Tree:
        """Apply an associative operation: long runs by halves, so that the tree stays shallow."""
        if len(operands) > 8:
            half = len(operands) // 2
            operands = [self.fold(operation, part) for part in (operands[:half], operands[half:])]
        return reduce(lambda a, b: self.node(operation, a, b), operands)

    def operand(self, lowest: int, depth: int) -> Tree:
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
        if token == "[" and self.has_tensors:
            return self.node("list", *self.items("]", depth))
        if kind == "number" and token.endswith("j"):
            if "1j" not in self.variables:
                self.fail("an imaginary number", "Only the equations under [frequency] take them.")
            self.used.add("1j")
            return self.node("*", float(self.take()[:-1].lower().replace("d", "e")), "1j")
        if kind == "number":
            return float(self.take().lower().replace("d", "e"))
        if kind != "name" or token in ("and", "or", "not"):
            self.fail("expected a number, a name or '('", _HINTS.get(token, ""))
        if token in self.definitions:
            return self.definition()
        if token in self.variables:
            self.used.add(token)
            return self.take()
        if f"{token}[0]" in self.variables:
            return self.component()
        if token in CONSTANTS:
            return CONSTANTS[self.take()]
        if token in self.functions:
            return self.node(self.take()) if self.functions[token] == 0 else self.call(depth)
        known = [*self.variables, *self.definitions, *CONSTANTS]
        hint = suggestion(token, [*self.functions, *known]).strip()
        if token in ("np", "numpy", "math", "ufl"):
            hint = f"Leave out '{token}.'."
        usual = f"Use {listing(known)}, and the functions {listing(self.functions)}."
        self.fail("unknown name", f"{hint or usual} {self.advice}")

    def definition(self) -> Tree:
        defined = self.definitions[self.next]
        absent = defined.variables - {*self.variables}
        if absent or (defined.operators and not self.has_tensors):
            names = listing(sorted(absent or defined.operators))
            self.fail("a definition does not fit", f"It uses {names}, which cannot stand here.")
        self.used |= defined.variables
        self.operators |= defined.operators
        self.take()
        return defined.tree

    def component(self) -> Tree:
        start, name = self.index, self.take()
        known = [each for each in self.variables if each.startswith(f"{name}[")]
        if self.has_tensors and self.next != "[":
            self.used.update(known)
            return self.node("list", *known)
        self.index = start
        written = "".join(self.take() for _ in ("name", "[", "index", "]"))
        if written not in self.variables:
            self.index = start
            self.fail("expected a component of the vector", f"Write {listing(known, 'or')}.")
        self.used.add(written)
        return written

    def call(self, depth: int) -> Tree:
        start, name = self.index, self.take()
        if self.next != "(":
            self.fail(f"expected '(' after {name}")
        arguments, count = self.items(")", depth), self.functions[name]
        if len(arguments) != (count or max(2, len(arguments))):
            self.index = start
            self.fail("wrong number of arguments", f"It takes {count or '2 or more'}.")
        return self.node(name, *arguments) if count else self.fold(name, arguments)

    def items(self, closing: str, depth: int) -> list[Tree]:
        """Parse from an opening bracket to its end."""
        items: list[Tree] = []
        while not items or self.next == ",":
            self.take()
            items.append(self.expression(_OR, depth))
        self.expect(closing)
        return items

    def node(self, operation: str, *operands: Tree) -> Node:
        if operation in (*_OPERATORS, "list", "index"):
            self.operators.add(operation)
        depth = 1 + max((tree.depth for tree in operands if isinstance(tree, Node)), default=0)
        self.limit(depth)
        return Node(operation, operands, depth)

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
