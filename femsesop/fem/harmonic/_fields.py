"""Complex fields, which a Function holds as their real parts followed by their imaginary parts."""

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.fem import Function

# Files hold at most this degree. A phase cannot be interpolated to it, because it jumps.
_STORED_DEGREE = 2


def halves(field: Function) -> tuple[Function, Function]:
    """The real and the imaginary part."""
    values = _values(field)
    return _like(field, values.real), _like(field, values.imag)


def polar(field: Function) -> tuple[Function, Function]:
    """The amplitude, and the phase in degrees, of each component."""
    if field.ufl_element().degree > _STORED_DEGREE:
        element = "Lagrange", _STORED_DEGREE, field.ufl_shape
        fine, field = field, Function(dolfinx.fem.functionspace(field.function_space.mesh, element))
        field.interpolate(fine)
    values = _values(field)
    return _like(field, np.abs(values)), _like(field, np.angle(values, deg=True))


def _values(field: Function) -> np.ndarray:
    real, imag = np.hsplit(field.x.array.reshape(-1, field.ufl_shape[0]), 2)
    return real + 1j * imag


def _like(field: Function, values: np.ndarray) -> Function:
    """A Function with the same nodes, and half as many components."""
    old, size = field.function_space, values.shape[1]
    element = old.ufl_element().sub_elements[0]
    if size > 1:
        element = basix.ufl.blocked_element(element, (size,))
    new = Function(dolfinx.fem.functionspace(old.mesh, element), name=field.name)
    new.x.array.reshape(-1, size)[new.function_space.dofmap.list] = values[old.dofmap.list]
    new.x.scatter_forward()
    return new
