"""How a form or an expression depends on its inputs. All code that needs to know asks here.

UFL differentiates a conditional branch by branch. So a derivative that is zero, or free of a
variable, proves nothing about a form that tests this variable in a condition, as ``sign`` does.
"""

from collections.abc import Collection
from typing import Any

import ufl
from ufl.algorithms.analysis import extract_type

from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of


def tested_inputs(*things: Any) -> set[Input]:
    """The Functions and Constants in the conditions of these forms and expressions."""
    symbolic = (each for each in things if isinstance(each, ufl.Form | ufl.core.expr.Expr))
    conditionals = (
        node for each in symbolic for node in extract_type(each, ufl.classes.Conditional)
    )
    return inputs_of(*(node.ufl_operands[0] for node in conditionals))


def response_inputs(thing: Any, items: Collection[Input]) -> set[Input]:
    """The inputs that decide how a form or expression responds to a change of these items.

    For ``k u - f`` and the item u, that is k. An item is among them unless the response is linear.
    """
    present = inputs_of(thing).intersection(items)
    if not present:
        return set()
    derivatives = (differentiate(thing, each)[0] for each in present)
    return inputs_of(*derivatives) | (tested_inputs(thing) & present)


def is_affine(thing: Any, items: Collection[Input]) -> bool:
    """Whether a form or expression is linear in all these items together, apart from an offset."""
    return response_inputs(thing, items).isdisjoint(items)
