"""From the values of the unknowns to readings, with tangent and adjoint."""

# Each kind of model registers itself with ``compile_model``.
from femsesop.fem.forward import _custom, _weak_form  # noqa: F401
