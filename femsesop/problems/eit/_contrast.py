"""A change of variable under which smooth fields become objects of high contrast.

With ``g = εφ + φ³``, the log contrast is ``g / sqrt(1 + (g / B)²)``. Small φ hardly change it,
so ripples are a costly way to fit data, and large φ saturate it. A smoothness penalty on φ then
favours a few compact objects with sharp edges, as a level set would. Unlike a level set it has
a derivative everywhere, so objects can appear anywhere.
"""

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._unknown import Transform

_SLOPE = 0.15  # ε
_LIMIT = 3.7  # B: beyond a contrast of 40, an object looks perfectly insulating or conducting


def _log_contrast(level: Array) -> Array:
    cubic = _SLOPE * level + level**3
    return cubic / np.hypot(1, cubic / _LIMIT)


def _derivative(level: Array) -> Array:
    cubic = _SLOPE * level + level**3
    return (_SLOPE + 3 * level**2) / np.hypot(1, cubic / _LIMIT) ** 3


def _level(log_contrast: Array) -> Array:
    cubic = log_contrast / np.sqrt(1 - (log_contrast / _LIMIT) ** 2)
    size = 2 * np.sqrt(_SLOPE / 3)
    return size * np.sinh(np.arcsinh(4 * cubic / size**3) / 3)


INCLUSIONS = Transform(_level, _log_contrast, _derivative)
