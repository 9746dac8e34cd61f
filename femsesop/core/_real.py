"""Complex input is refused by name, where NumPy would drop its imaginary part."""

from typing import Any

import numpy as np

from femsesop.core._errors import InputError


def has_imaginary_part(given: Any) -> bool:
    """Whether a number, an array or a list of such has one. Anything else has none."""
    if isinstance(given, list | tuple):
        return any(map(has_imaginary_part, given))
    if isinstance(given, np.ndarray) and given.dtype == object:
        return any(map(has_imaginary_part, given.flat))
    is_numeric = isinstance(given, complex) or hasattr(given, "__array__")
    return is_numeric and np.iscomplexobj(given) and bool(np.any(np.imag(given)))


def complex_refusal(role: str) -> InputError:
    """The error for a complex value in this role."""
    return InputError(
        f"{role} must be real, not complex. Only readings at a frequency are complex; elsewhere, "
        "treat the real and the imaginary part as two components"
    )


def require_real(given: Any, role: str) -> None:
    """Raise ``InputError`` if what every rank was given has an imaginary part."""
    if has_imaginary_part(given):
        raise complex_refusal(role)
