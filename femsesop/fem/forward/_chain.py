"""A linearisation between two linear maps."""

import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._factors import LinearOperator, Map
from femsesop.core.geometry._spaces import Array

_IDENTITY = LinearOperator(np.asarray, np.asarray)


def chained(
    local: Linearization,
    value: Array,
    inner: LinearOperator = _IDENTITY,
    outer: LinearOperator = _IDENTITY,
) -> Linearization:
    """The one with this value and the derivative ``outer ∘ local ∘ inner``, and every short cut."""
    block = local.block_tangent

    def block_tangent(h: Array, number: int) -> Array:
        assert block
        return outer.apply(block(inner.apply(h), number))

    return Linearization(
        value,
        lambda h: outer.apply(local.tangent(inner.apply(h))),
        lambda w: inner.adjoint(local.adjoint(outer.adjoint(w))),
        block and block_tangent,
        lambda rows: _each(outer.apply, local.tangents(_each(inner.apply, rows))),
        lambda rows: _each(inner.adjoint, local.adjoints(_each(outer.adjoint, rows))),
    )


def _each(apply: Map, rows: Array) -> Array:
    """The image of each row, without holding them all twice."""
    first = apply(rows[0])
    images = np.empty((len(rows), first.size))
    images[0] = first
    for image, row in zip(images[1:], rows[1:], strict=True):
        image[:] = apply(row)
    return images
