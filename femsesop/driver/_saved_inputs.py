"""The values that a run's inputs had, for whatever is computed from the run later.

Compiled forms read the user's own Functions and Constants. So a later evaluation lends those their
saved values, and afterwards gives back what the user has put there since.
"""

import dataclasses
import sys
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Number
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any, Protocol

import dolfinx
import numpy as np
import ufl

from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import inputs_of, storage


class SavedInputs:
    """A copy of all that can be changed in these things, and in whatever they refer to.

    That is: the values of Functions, Constants and arrays, the nodes of meshes, the attributes of
    models and dataclasses, the items of lists and dicts, and the variables that functions read.
    """

    def __init__(self, *things: Any) -> None:
        self._saved = {key: (place, place.read()) for key, place in _places(things).items()}

    def update(self, has_caches: bool) -> None:
        """Take the values at the end of the run.

        Args:
            has_caches: Whether the model is the user's own code. What that has changed during
                the run is its cache or workspace, and no input.
        """
        self._saved = {
            key: (place, place.read())
            for key, (place, value) in self._saved.items()
            if not has_caches or place.holds(value)
        }

    @contextmanager
    def restored(self, request: Any = None, model: Any = None) -> Iterator[None]:
        """Give the inputs their saved values while this block lasts.

        Args:
            request: What it refers to keeps its present values,
            model: unless this refers to it as well.
        """
        kept = _places(request).keys() - _places(model).keys()
        saved = [each for key, each in self._saved.items() if key not in kept]
        present = [(place, place.read()) for place, _ in saved]
        try:
            _write(saved)
            yield
        finally:
            _write(present)


class _Place(Protocol):
    """Somewhere that a value is kept."""

    def read(self) -> Any: ...
    def holds(self, value: Any) -> bool: ...
    def write(self, value: Any) -> None: ...


def _write(values: list[tuple[_Place, Any]]) -> None:
    for place, value in values:
        if not place.holds(value):
            place.write(value)


@dataclasses.dataclass(eq=False)
class _ArrayEntries:
    array: np.ndarray

    def read(self) -> bytes:
        return self.array.tobytes()

    def holds(self, value: bytes) -> bool:
        return self.read() == value

    def write(self, value: bytes) -> None:
        self.array[...] = np.frombuffer(value, self.array.dtype).reshape(self.array.shape)


@dataclasses.dataclass(eq=False)
class _ContainerItems:
    container: Any

    def read(self) -> Any:
        return self.container.copy()

    def holds(self, value: Any) -> bool:
        def identities(items: Any) -> list[int]:
            return [*map(id, items), *map(id, items.values() if isinstance(items, dict) else ())]

        return identities(self.container) == identities(value)

    def write(self, value: Any) -> None:
        self.container.clear()
        (self.container.update if isinstance(value, dict) else self.container.extend)(value)


_DELETED = object()


@dataclasses.dataclass(eq=False)
class _Binding:
    """An attribute or a global variable."""

    namespace: dict[str, Any]
    name: str

    def read(self) -> Any:
        return self.namespace.get(self.name, _DELETED)

    def holds(self, value: Any) -> bool:
        return self.read() is value

    def write(self, value: Any) -> None:
        self.namespace[self.name] = value
        if value is _DELETED:
            del self.namespace[self.name]


@dataclasses.dataclass(eq=False)
class _ClosureCell:
    """A variable of an enclosing function."""

    cell: CellType

    def read(self) -> Any:
        try:
            return self.cell.cell_contents
        except ValueError:
            return _DELETED

    def holds(self, value: Any) -> bool:
        return self.read() is value

    def write(self, value: Any) -> None:
        self.cell.cell_contents = value
        if value is _DELETED:
            del self.cell.cell_contents


def _places(root: Any) -> dict[Hashable, _Place]:
    """Every place that can be reached from the root, by a key that identifies it."""
    places: dict[Hashable, _Place] = {}
    seen, waiting = {}, [root]

    def bind(namespace: dict[str, Any], names: Any) -> None:
        for name in names:
            places[id(namespace), name] = _Binding(namespace, name)
            waiting.append(namespace[name])

    while waiting:
        thing = waiting.pop()
        if isinstance(thing, Number | str | type | None) or id(thing) in seen:
            continue
        seen[id(thing)] = thing  # which keeps its id from being used again
        if isinstance(thing, np.ndarray):
            if thing.flags.writeable and thing.size and thing.dtype.kind in "biufc":
                key = thing.ctypes.data, thing.shape, thing.strides
                places[key] = _ArrayEntries(thing)
        elif isinstance(thing, list | dict):
            places[id(thing)] = _ContainerItems(thing)
        elif isinstance(thing, CellType):
            places[id(thing)] = cell = _ClosureCell(thing)
            waiting.append(cell.read())
        elif isinstance(thing, FunctionType) and not _is_from_a_library(thing):
            bind(thing.__globals__, _global_names(thing.__code__) & thing.__globals__.keys())
        elif _has_open_attributes(thing):
            bind(vars(thing), vars(thing))
        waiting.extend(_parts(thing))
    return places


def _has_open_attributes(thing: Any) -> bool:
    """Other objects may be solvers and the like, whose attributes only make sense together."""
    is_plain = isinstance(thing, Model | CustomModel | SimpleNamespace)
    return (is_plain or dataclasses.is_dataclass(thing)) and hasattr(thing, "__dict__")


def _parts(thing: Any) -> list[Any]:
    """What else a thing refers to."""
    match thing:
        case dolfinx.fem.Function():
            return [storage(thing), thing.function_space.mesh]
        case dolfinx.fem.Constant():
            return [storage(thing)]
        case dolfinx.mesh.Mesh():
            return [thing.geometry.x]
        case dolfinx.fem.DirichletBC():
            return [storage(thing.g)]
        case ufl.Form() | ufl.core.expr.Expr():
            return list(inputs_of(thing))
        case Mapping():
            return [*thing, *thing.values()]
        case list() | tuple():
            return list(thing)
        case FunctionType() if not _is_from_a_library(thing):
            return [thing.__closure__, thing.__defaults__, thing.__kwdefaults__]
        case MethodType():
            return [thing.__self__, thing.__func__]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case CustomModel():
            members = (each for kind in type(thing).__mro__ for each in vars(kind).values())
            return [each for each in members if isinstance(each, FunctionType)]
    return []


def _is_from_a_library(function: FunctionType) -> bool:
    """Libraries have no inputs among their globals, and these may be caches."""
    file = function.__globals__.get("__file__") or ""
    package = (function.__module__ or "").partition(".")[0]
    return package in (*sys.stdlib_module_names, "femsesop") or "-packages" in file


def _global_names(code: CodeType) -> set[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_global_names, nested))
