"""What holds a model's values: Functions, Constants and arrays.

The entries of a field are spread over the ranks. Everything else is a few *parameters*, of which
every rank has a copy and rank 0 is the owner.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import assign, new_function, owned
from femsesop.fem.discrete._derived import DerivedFunction

type Input = dolfinx.fem.Function | dolfinx.fem.Constant


def is_field(item: Any) -> bool:
    """Whether this is a Function that varies in space, unlike one in a real space."""
    return isinstance(item, dolfinx.fem.Function) and not item.ufl_element().is_real


def is_uniform(expression: Any) -> bool:
    """Whether an expression is the same everywhere."""
    varying = ufl.classes.GeometricQuantity, ufl.Argument
    terminals = ufl.corealg.traversal.traverse_unique_terminals(expression)
    return not any(isinstance(each, varying) or is_field(each) for each in terminals)


def storage(item: Any) -> Array:
    """The array in which an item keeps its values. The C++ side of one will do."""
    if isinstance(item, np.ndarray):
        return item
    return item.x.array if hasattr(item, "x") else item.value


def owned_values(item: Any, comm: MPI.Comm) -> Array:
    """A copy of the entries that this rank owns."""
    if is_field(item):
        return owned(item).copy()
    return np.array(storage(item), dtype=float).ravel() if comm.rank == 0 else np.empty(0)


def assign_values(item: Any, values: Array, comm: MPI.Comm) -> None:
    """The inverse of ``owned_values``."""
    if is_field(item):
        assign(item, values)
    else:
        storage(item).flat = comm.bcast(values)


def copy_with(item: Any, values: Array, comm: MPI.Comm, name: str) -> Any:
    """A new item of the same kind, with these owned entries."""
    if is_field(item):
        return new_function(item.function_space, values, name)
    if isinstance(item, dolfinx.fem.Function):
        result = dolfinx.fem.Function(item.function_space, name=name)
    elif isinstance(item, dolfinx.fem.Constant):
        result = dolfinx.fem.Constant(item.ufl_domain(), item.value.copy())
    else:
        result = np.empty(item.shape)
    assign_values(result, values, comm)
    return result


def inputs_of(*things: Any) -> set[Input]:
    """The Functions and Constants in any forms and expressions among these, or in lists.

    A ``DerivedFunction`` counts as its sources.
    """
    finders = extract_coefficients, extract_constants
    found = {item for each in symbolic(things) for find in finders for item in find(each)}
    derived = {item for item in found if isinstance(item, DerivedFunction)}
    return (found - derived).union(*(item.sources for item in derived))


def symbolic(thing: Any) -> Iterator[Any]:
    """The forms and expressions in a thing, which may be a list or an array of them."""
    if isinstance(thing, ufl.Form | ufl.core.expr.Expr):
        yield thing
    elif isinstance(thing, np.ndarray) and thing.dtype == object:
        yield from symbolic(thing.tolist())
    elif isinstance(thing, list | tuple):
        for each in thing:
            yield from symbolic(each)


@contextmanager
def preserved(items: Iterable[Input]) -> Iterator[None]:
    """Put the users' Functions and Constants back as they were, however the block ends."""
    saved = [(item, storage(item).copy()) for item in items]
    try:
        yield
    finally:
        for item, values in saved:
            storage(item)[...] = values
