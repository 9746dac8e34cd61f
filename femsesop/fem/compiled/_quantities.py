"""Which measurements read the same quantity, and so have the same unit."""

from collections.abc import Hashable, Sequence

import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.observations._integrals import Mean
from femsesop.fem.observations._points import Points
from femsesop.fem.statement._custom import Output
from femsesop.fem.statement._measurement import Measurement

# A custom model does not say what its outputs are. Sizes this far apart are taken for other units.
_OTHER_UNIT = 100.0


def quantities_of(measurements: Sequence[Measurement], sizes: Array) -> np.ndarray:
    """A number for each measurement, from what it observes and the size of its readings.

    This only decides which levels are taken to be equal at first. The residuals can overrule it.
    """
    outputs = np.sort(sizes[[isinstance(each.observation, Output) for each in measurements]])
    gaps = outputs[1:][(outputs[1:] > _OTHER_UNIT * outputs[:-1]) & (outputs[:-1] > 0)]
    keys = [
        int(np.sum(gaps <= size)) if isinstance(each.observation, Output) else _key(each)
        for each, size in zip(measurements, sizes, strict=True)
    ]
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _key(measurement: Measurement) -> Hashable:
    """What is observed, but not where."""
    observation = measurement.observation
    if isinstance(observation, ufl.Form):
        return tuple((repr(i.integrand()), i.integral_type()) for i in observation.integrals())
    quantity = repr(getattr(observation, "quantity", None))
    if isinstance(observation, Points | Mean):
        return quantity
    on, part = getattr(observation, "on", None), getattr(observation, "part", None)
    # A field's noise is a norm over its region, and an integral's unit depends on the dimension.
    region = None if on is None else on.integral_type()
    weight = repr(getattr(observation, "weight", None))
    return type(observation).__name__, quantity, weight, region, part and tuple(part.component())
