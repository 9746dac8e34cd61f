"""From a problem with complex readings to a real one, and from its readings back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.fem.definition._conditions import Dirichlet, Source
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._points import evaluate
from femsesop.fem.harmonic._complex import is_complex
from femsesop.fem.harmonic._observations import real_observation
from femsesop.fem.harmonic._real_form import RealForm
from femsesop.fem.observations._field import Field

_forms: WeakKeyDictionary[Model, RealForm] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class SplitMeasurement(Measurement):
    """A measurement of a complex quantity. A row has the real parts, then the imaginary parts."""


def real_definition(definition: ProblemDefinition) -> ProblemDefinition:
    """The real problem that stands for one at frequencies. Any other is returned as it is."""
    model = definition.model
    if not isinstance(model, Model):
        return definition
    if model.frequency is None:
        if any(map(is_complex, definition.expressions())):
            raise InputError("an imaginary number needs a Model with `frequency=Frequency(...)`")
        return definition
    form = real_form(model, definition.measurements)
    sources: dict[Source, list[Source]] = {}
    observations: dict[int, tuple[Any, int]] = {}
    measurements = []
    for number, each in enumerate(definition.measurements, 1):
        for source in each.sources:
            sources[source] = sources.get(source) or form.loads(source)
        if id(each.observation) not in observations:
            observations[id(each.observation)] = real_observation(each.observation, form)
        loads = [own for source in each.sources for own in sources[source]]
        measurements.append(_split(each, number, form, *observations[id(each.observation)], loads))
    real = ProblemDefinition(form, measurements, definition.norm)
    if form.omega in inputs_of(*real.expressions()):
        return ProblemDefinition(form, [_tuned(each, form) for each in measurements], real.norm)
    if len({each.frequency for each in measurements}) > 1:
        raise InputError(
            "the readings have several frequencies, but the equation holds neither a time "
            "derivative nor omega"
        )
    return real


def as_stated(measurement: Measurement, readings: Any) -> Any:
    """Readings as users see them. A table of real and imaginary parts becomes a complex one."""
    if not (isinstance(measurement, SplitMeasurement) and isinstance(readings, np.ndarray)):
        return readings
    real, imag = np.split(readings, 2, axis=-1)
    values = real + 1j * imag
    return values[:, 0] if values.shape[1:] == (1,) else values


def real_form(model: Model, measurements: Sequence[Measurement] = ()) -> RealForm:
    """A model's real form. It is made once, unless it copies values that may have changed."""
    if isinstance(model, RealForm):
        return model
    if not all(isinstance(each, Dirichlet) for each in model.bcs):
        return RealForm(model, [item for each in measurements for item in each.given or ()])
    if model not in _forms:
        _forms[model] = RealForm(model)
    return _forms[model]


def _tuned(measurement: Measurement, form: RealForm) -> Measurement:
    assert measurement.frequency is not None
    given = {**(measurement.given or {}), form.omega: 2 * math.pi * measurement.frequency}
    return replace(measurement, given=given)


def _split(
    measurement: Measurement,
    number: int,
    form: RealForm,
    observation: Any,
    size: int,
    sources: list[Source],
) -> Measurement:
    if form.omega in (measurement.given or {}):
        raise InputError("omega cannot be given. A Measurement's `frequency` sets it")
    keys = {each.name: getattr(measurement, each.name) for each in fields(measurement)}
    keys.update(observation=observation, sources=sources)
    if not size:
        require_real(measurement.values, f"measurement {number} reads a real quantity, so a value")
        return Measurement(**keys)
    if measurement.rigid_motion:
        raise InputError("rigid_motion does not apply to complex readings")
    values, sigma = measurement.values, measurement.sigma
    if isinstance(observation, Field):
        keys["values"] = _split_field(values, size)
        if callable(sigma) and not isinstance(sigma, dolfinx.fem.Function):
            keys["sigma"] = lambda x: np.tile(np.atleast_2d(sigma(x)), (2, 1))
    elif values is not None:
        table = _table(values, size, f"the values of measurement {number}")
        if not np.iscomplexobj(table):
            raise InputError(
                f"measurement {number} reads a complex quantity, so its values must be a complex "
                "array. For amplitudes alone, observe abs(...)"
            )
        table = np.where(np.isnan(table), complex(np.nan, np.nan), table)
        keys["values"] = np.hstack([table.real, table.imag])
        if np.ndim(sigma):  # type: ignore[arg-type]
            keys["sigma"] = np.tile(_table(sigma, size, f"sigma of measurement {number}"), 2)
    return SplitMeasurement(**keys)


def _table(values: Any, size: int, role: str) -> np.ndarray:
    table = np.asarray(values)
    if table.dtype.kind not in "iufc" or (size > 1 and table.shape[-1:] != (size,)):
        raise InputError(f"{role} must be an array with {size} numbers in a row")
    return table.reshape(-1, size)


def _split_field(values: Any, size: int) -> Any:
    """A Function has both parts already. A pair holds one Function for each."""
    if isinstance(values, tuple | list) and len(values) == 2:
        return lambda x: np.vstack(
            [evaluate(each, x.T, "the measured field").reshape(-1, size).T for each in values]
        )
    if isinstance(values, dolfinx.fem.Function) and values.ufl_shape != (2 * size,):
        raise InputError(
            "a complex field is a pair of Functions, its real and its imaginary part, or one "
            f"Function with the {2 * size} components of both"
        )
    if isinstance(values, dolfinx.fem.Function) or not callable(values):
        return values

    def both(x: np.ndarray) -> np.ndarray:
        table = np.asarray(values(x)).reshape(size, -1)
        return np.vstack([table.real, table.imag])

    return both
