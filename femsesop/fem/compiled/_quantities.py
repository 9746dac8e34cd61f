"""Which measurements read the same quantity, and so have the same unit."""

from collections.abc import Hashable, Sequence

import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._custom import Output
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._poles import Poles
from femsesop.fem.observations._integrals import Mean
from femsesop.fem.observations._points import Points

# A quantity with fewer readings cannot show a noise level of its own.
_FEW = 5
# Sizes this far apart are taken for other units.
_OTHER_UNIT = 100.0


def quantities_of(measurements: Sequence[Measurement], counts: Array, sizes: Array) -> np.ndarray:
    """A number for each measurement, from what it observes and the size of its readings.

    Sizes decide for the outputs of a custom model, and for lone readings of one type, such as
    strain gauges that each have their own direction. This only says which noise levels are taken
    to be equal at first. The residuals can overrule it.
    """
    keys = list(map(quantity_key, measurements))
    quantities = _numbered(keys)
    is_lone = np.bincount(quantities, counts)[quantities] < _FEW
    is_lone |= [isinstance(each.observation, Output) for each in measurements]
    types = _numbered([type(each.observation).__name__ for each in measurements])
    for k in np.flatnonzero(is_lone):
        alike = np.sort(sizes[is_lone & (types == types[k]) & (sizes > 0) & (sizes <= sizes[k])])
        keys[k] = int(types[k]), int(np.sum(alike[1:] > _OTHER_UNIT * alike[:-1]))
    return _numbered(keys)


def _numbered(keys: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def quantity_key(measurement: Measurement) -> Hashable:
    """What is observed, but not where."""
    observation = measurement.observation
    if isinstance(observation, ufl.Form):
        return tuple((repr(i.integrand()), i.integral_type()) for i in observation.integrals())
    quantity = repr(getattr(observation, "quantity", None))
    if isinstance(observation, Points | Mean):
        return quantity
    if isinstance(observation, Poles):
        return "Poles", observation.transform
    on, part = getattr(observation, "on", None), getattr(observation, "part", None)
    # A field's noise is a norm over its region, and an integral's unit depends on the dimension.
    region = None if on is None else on.integral_type()
    weight = repr(getattr(observation, "weight", None))
    return type(observation).__name__, quantity, weight, region, part and tuple(part.component())
