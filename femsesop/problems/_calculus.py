"""Derivatives and integrals on a mesh, which may be the section of a body of revolution."""

import math
from numbers import Real
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import inputs_of, is_field
from femsesop.problems._revolved import Revolved


class Calculus:
    """The operators of a body. In one of revolution, x is the radius and y the axis.

    A vector always has a component for each axis of the mesh. In a body of revolution, a matrix
    has one more row and column, for the hoop direction.

    Attributes:
        domain: The mesh and its tags. They never select an axis of symmetry.
        dimension: That of the mesh.
        is_axisymmetric: Whether this is a body of revolution.
        weight: The factor of every integral: 2πr in a body of revolution, and otherwise 1.
        identity: The unit matrix.
    """

    def __init__(self, domain: Domain, axisymmetric: bool) -> None:
        self.domain = Revolved(domain) if axisymmetric else domain
        self.dimension, self.is_axisymmetric = domain.mesh.geometry.dim, axisymmetric
        self._radius = ufl.SpatialCoordinate(domain.mesh)[0]
        self.weight = 2 * math.pi * self._radius if axisymmetric else 1
        self.identity = ufl.Identity(self.dimension + axisymmetric)

    def grad(self, field: Any) -> Any:
        """The gradient of a scalar, or the matrix ∂dᵢ/∂xⱼ of a vector."""
        field, size = ufl.as_ufl(field), self.dimension
        if field.ufl_shape not in ((), (size,)):
            raise InputError(f"grad takes a scalar or a vector of {size}, not {shape_of(field)}")
        _require_continuous(field)
        if not ufl.domain.extract_domains(field):
            return ufl.zero(*(self.identity.ufl_shape if field.ufl_shape else (size,)))
        plain = ufl.grad(field)
        if not (self.is_axisymmetric and field.ufl_shape):
            return plain
        rows = [[*(plain[i, j] for j in range(size)), 0] for i in range(size)]
        return ufl.as_matrix([*rows, [0] * size + [self._over_radius(field[0], plain[0, 0])]])

    def div(self, field: Any) -> Any:
        """The divergence of a vector. That of a matrix is written as an equation's flux."""
        if ufl.as_ufl(field).ufl_shape != (self.dimension,):
            raise InputError(
                f"div takes a vector of {self.dimension}, not {shape_of(field)}. For the "
                "divergence of a stress, make it the equation's flux"
            )
        return ufl.tr(self.grad(field))

    def curl(self, field: Any) -> Any:
        """The curl. In 2D it takes a vector to a scalar, and a scalar to a vector."""
        slopes, size = self.grad(field), self.dimension
        is_vector = len(slopes.ufl_shape) == 2
        if size == 3 and is_vector:
            return ufl.as_vector([slopes[j, i] - slopes[i, j] for i, j in ((1, 2), (2, 0), (0, 1))])
        if size != 2:
            raise InputError(f"in {size}D, {shape_of(field)} has no curl")
        if not self.is_axisymmetric:
            in_plane = None if is_vector else ufl.as_vector([slopes[1], -slopes[0]])
            return slopes[1, 0] - slopes[0, 1] if is_vector else in_plane
        if is_vector:
            return slopes[0, 1] - slopes[1, 0]
        return ufl.as_vector([-slopes[1], slopes[0] + self._over_radius(field, slopes[0])])

    def as_expression(self, value: Any) -> Any:
        """A coefficient in UFL. A list is a vector or a matrix.

        A number becomes a Constant. It is then no part of a form's signature, so another value
        compiles nothing.
        """
        if isinstance(value, Real):
            return dolfinx.fem.Constant(self.domain.mesh, float(value)) if value else ufl.zero()
        if isinstance(value, complex):
            return self.as_expression(value.real) + 1j * self.as_expression(value.imag)
        if isinstance(value, list | tuple | np.ndarray):
            return ufl.as_tensor([self.as_expression(each) for each in value])
        return value

    def _over_radius(self, value: Any, slope: Any) -> Any:
        """value/r, which on the axis is the value's slope."""
        assert isinstance(self.domain, Revolved)
        r, rounding = self._radius, self.domain.rounding**2
        return (value * r + rounding * slope) / (r * r + rounding)


def is_zero(value: Any) -> bool:
    """Whether this is UFL's number 0, which stands for zero in any shape."""
    return isinstance(value, ufl.classes.Zero) and not value.ufl_shape


def shape_of(value: Any) -> str:
    """A shape in words, such as "a vector of 2". The value may be the shape itself."""
    shape = value if isinstance(value, tuple) else getattr(value, "ufl_shape", ())
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return f"a {'×'.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'tensor'}"


def _require_continuous(field: Any) -> None:
    """UFL differentiates cell by cell and branch by branch, and would lose a jump in silence."""
    field = expand_derivatives(field)
    fields = filter(is_field, inputs_of(field))
    conditions = [each.ufl_operands[0] for each in extract_type(field, ufl.classes.Conditional)]
    if any(each.ufl_element().sobolev_space == ufl.L2 for each in fields):
        cause = "a field that jumps between cells"
    elif extract_type(field, ufl.classes.Grad):
        cause = "a gradient, which jumps between cells"
    elif not all(map(ufl.checks.is_cellwise_constant, conditions)):
        cause = "a condition, at which it may jump"
    else:
        return
    raise InputError(
        f"the expression under grad, div or curl holds {cause}. Take that factor outside, or "
        "write the term as a part of the flux"
    )
