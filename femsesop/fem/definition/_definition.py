"""A whole inverse problem as the user states it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.definition._combination import elementary
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._custom import CustomModel, Output
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._time import Time
from femsesop.fem.definition._unknown import names_of
from femsesop.fem.discrete._inputs import Input, inputs_of, storage

# So many solves with one matrix cost about as much as its factorisation.
_MANY_EXPERIMENTS = 8


@dataclass(frozen=True, eq=False)
class ProblemDefinition:
    """A model, what was measured, and the exponent of the data's norm."""

    model: Model | CustomModel
    measurements: Sequence[Measurement]
    norm: float = 2.0

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model | CustomModel):
            raise InputError(f"the model must be a Model or a CustomModel, not {self.model!r}")
        listed = self.measurements
        if not listed or not all(isinstance(each, Measurement) for each in listed):
            raise InputError("a problem needs a Measurement, or a list of them")
        custom = isinstance(self.model, CustomModel)
        if self.is_modal:
            self._check_modal()
        for each in self.elementary:
            varies = each.given or each.sources
            if custom != isinstance(each.observation, Output) or (custom and varies):
                raise InputError(
                    "a CustomModel is observed with Output and takes no `given` or `sources`; a "
                    "Model is observed with Field, Flux, Points, Integral, Mean or TotalFlux"
                )
            if each.times is None and self.time:
                raise InputError("the model has a time, so each Measurement needs `times`")
            if each.times is not None and not self.time:
                raise InputError("a Measurement with `times` needs a Model with `time=Time(...)`")
        is_harmonic = isinstance(self.model, Model) and self.model.frequency is not None
        if any((each.frequency is not None) != is_harmonic for each in listed):
            raise InputError(
                "the model has a frequency, so each Measurement needs its `frequency`, in hertz"
                if is_harmonic
                else "a Measurement with `frequency` needs a Model with `frequency=Frequency(...)`"
            )

    @cached_property
    def elementary(self) -> list[Measurement]:
        """The measurements, with the parts of each combination in its place."""
        return elementary(self.measurements)

    @property
    def time(self) -> Time | None:
        """The model's, if it has one and is followed through it."""
        return self.model.time if isinstance(self.model, Model) and not self.is_modal else None

    @property
    def is_modal(self) -> bool:
        """Whether the readings are of the equation's natural modes."""
        return any(map(_is_modal, self.measurements))

    def _check_modal(self) -> None:
        time = self.model.time if isinstance(self.model, Model) else None
        if time is None or time.acceleration is None:
            raise InputError(
                "modes need an equation with a second time derivative: dtt(...), a solid's "
                "density, or the acceleration of a Time"
            )
        if not all(_is_modal(each) and each.times is None for each in self.measurements):
            raise InputError(
                "Modes and ModeShape take no `times`, and share a problem with no other observation"
            )

    @property
    def takes_many_solves(self) -> bool:
        """Whether one prediction does, for its steps in time or for its experiments."""
        experiments = sum(bool(each.given or each.sources) for each in self.elementary)
        return self.time is not None or experiments >= _MANY_EXPERIMENTS

    def check_inputs(self) -> None:
        """Refuse the slips that would otherwise give a reconstruction of something else."""
        model = self.model
        if isinstance(model, CustomModel):
            return
        used = inputs_of(*self.expressions())
        held = [storage(bc.g) for bc in model.bcs if not isinstance(bc, Dirichlet)]

        def appears(item: Any) -> bool:
            if not isinstance(item, Input.__value__):
                return False
            shared = any(np.may_share_memory(storage(item), values) for values in held)
            return item in used or shared

        timed: set[Input] = set()
        if time := model.time:
            if not all(map(appears, time.histories)):
                raise InputError("a Constant has a history, but does not appear in the model")
            timed = {time.t, *time.derivatives, *time.histories}
            used |= inputs_of(*time.initial_values, *time.histories.values())
        for unknown, name in zip(model.unknowns, names_of(model.unknowns), strict=True):
            if not appears(unknown.function):
                raise InputError(f"the model does not depend on the unknown {name}")
            if unknown.function in timed:
                raise InputError(
                    f"{name} changes with time, so it cannot be an unknown. To seek a history, "
                    "make the Function that it follows the unknown"
                )
        sought = {model.state, *(each.function for each in model.unknowns)}
        for item in (item for each in self.elementary for item in each.given or ()):
            name = getattr(item, "name", repr(item))
            if item in sought:
                raise InputError(f"{name} is sought, so it cannot be given")
            if item in timed:
                raise InputError(f"{name} changes with time, so it cannot be given")
            if not appears(item):
                raise InputError(f"{name} is given, but does not appear in the model")
        values = [value for each in self.elementary for value in (each.given or {}).values()]
        if not inputs_of(values).isdisjoint(timed | sought - {model.state}):
            raise InputError(
                "a value in `given` is read once, so it cannot hold an unknown or change with "
                "time. Put that expression into the model, and give a Constant that multiplies it"
            )

    def expressions(self) -> list[Any]:
        """The forms and expressions of a ``Model``'s equation and observations."""
        assert isinstance(self.model, Model)
        parts = self._parts(self.model)
        return [each for each in parts if isinstance(each, ufl.Form | ufl.core.expr.Expr)]

    def _parts(self, model: Model) -> Iterator[Any]:
        yield model.residual
        yield from (bc.value for bc in model.bcs if isinstance(bc, Dirichlet))
        own = [source for each in self.elementary for source in each.sources]
        for source in (*model.sources, *own):
            yield from (source.rate, source.at)
        for each in self.elementary:
            seen = each.observation
            yield from [seen] if isinstance(seen, ufl.Form) else vars(seen).values()


def _is_modal(measurement: Measurement) -> bool:
    return getattr(measurement.observation, "is_modal", False)
