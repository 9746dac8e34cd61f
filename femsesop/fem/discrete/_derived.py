"""Functions whose values follow from Constants by a computation that UFL cannot express."""

from collections.abc import Callable, Collection
from typing import Any
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients

from femsesop.core.geometry._spaces import Array


class DerivedFunction(dolfinx.fem.Function):
    """It stands for its Constants: a form that holds it depends on them, and has their derivative.

    Args:
        space: Its space.
        sources: The Constants.
        compute: Gives all its entries on this rank. Given a source and the index of one of its
            entries, it gives their derivative by that. It must not communicate.
    """

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        sources: Collection[Any],
        compute: Callable[..., Array],
    ) -> None:
        super().__init__(space, name="derived")
        self.sources, self._compute = list(sources), compute
        self._seen: list[list[float]] | None = None
        self._partials: dict[Any, DerivedFunction] = {}

    def refresh(self) -> None:
        """Follow the present values of the sources."""
        now = [(c.x.array if hasattr(c, "x") else c.value).ravel().tolist() for c in self.sources]
        if now != self._seen:
            self.x.array[:], self._seen = self._compute().ravel(), now

    def derivative(self, source: Any, direction: Any) -> Any:
        """That by one of the sources, in a direction of its shape."""
        indices = np.ndindex(source.ufl_shape)
        terms = [self._partial(source, i) * (direction[i] if i else direction) for i in indices]
        return sum(terms[1:], terms[0])

    def _partial(self, source: Any, index: tuple[int, ...]) -> "DerivedFunction":
        if (source, index) not in self._partials:
            compute = self._compute
            self._partials[source, index] = DerivedFunction(
                self.function_space, self.sources, lambda: compute(source, index)
            )
        return self._partials[source, index]


_held: WeakKeyDictionary[dolfinx.fem.Form, list[DerivedFunction]] = WeakKeyDictionary()


def register(compiled: dolfinx.fem.Form, form: ufl.Form) -> None:
    """Note which derived Functions a compiled form holds."""
    coefficients = extract_coefficients(form) if isinstance(form, ufl.Form) else []
    if derived := [each for each in coefficients if isinstance(each, DerivedFunction)]:
        _held[compiled] = derived


def refreshed(compiled: dolfinx.fem.Form) -> dolfinx.fem.Form:
    """The form, ready to be assembled."""
    for each in _held.get(compiled, ()):
        each.refresh()
    return compiled
