"""An inverse problem: a model and what was measured."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from femsesop.core._errors import EvaluationError, InputError
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._values import FieldLike, Input, preserved
from femsesop.fem.forward._equation import Work
from femsesop.fem.forward._forward import Forward
from femsesop.fem.observations._observations import Observation
from femsesop.fem.observations._readings import Readings, Sampler
from femsesop.fem.priors._support import support_of
from femsesop.fem.statement._custom import CustomModel, Output, is_array
from femsesop.fem.statement._measurement import Data, Measurement
from femsesop.fem.statement._model import Model


class Problem:
    """Find the model's unknowns from the measurements.

    Args:
        model: A ``Model`` or a ``CustomModel``.
        measurements: One ``Measurement``, or a list of them.
        norm: s, the exponent of the data's norm. Near 1 it ignores outliers; large values suit
            bounded noise.
        coarse: The same problem on a coarser mesh, which may have a coarser one in turn. The
            default method takes its derivatives from there for as long as that works. Its
            measured values are not used.

    Example:
        >>> problem = Problem(model, Measurement(Points(u, sensors), readings, noise=1e-3))
    """

    def __init__(
        self,
        model: Model | CustomModel,
        measurements: Measurement | Sequence[Measurement],
        *,
        norm: float = 2.0,
        coarse: "Problem | None" = None,
    ) -> None:
        self.model: Model | CustomModel = model
        listed = list(measurements) if isinstance(measurements, Sequence) else [measurements]
        if not listed or not all(isinstance(each, Measurement) for each in listed):
            raise InputError("a problem needs a Measurement, or a list of them")
        if coarse and not (isinstance(model, Model) and isinstance(coarse.model, Model)):
            raise InputError("a CustomModel cannot have a coarse problem")
        self.measurements, self.norm, self.coarse = listed, norm, coarse
        self._readings: list[Readings] = []
        self._samplers: list[Sampler] = []
        bound: dict[object, tuple[Readings, Sampler]] = {}
        for each in listed:
            _check_kind(model, each.observation, each.given)
            if isinstance(each.observation, Output):
                self._readings.append(Readings.in_rows(model.comm, (np.size(each.values),)))
                continue
            assert isinstance(model, Model)
            if each.observation not in bound:
                bound[each.observation] = each.observation._bind(model)
            self._readings.append(bound[each.observation][0])
            self._samplers.append(bound[each.observation][1])
        if isinstance(model, Model):
            _check_inputs(model, listed)
        self._data = Data(model.comm, listed, self._readings, norm)
        self._supports = [support_of(each, model.comm) for each in model.unknowns]

    @property
    def data(self) -> list[Any]:
        """Each measurement's values as they are fitted, with any synthetic noise."""
        pairs = zip(self._readings, self._data.measured, strict=True)
        return [readings.give(values) for readings, values in pairs]

    @property
    def _givens(self) -> list[Mapping[Input, FieldLike]]:
        return [each.given or {} for each in self.measurements]


def predict(
    model: Model | CustomModel,
    observation: Observation | Output,
    given: Mapping[Input, FieldLike] | None = None,
) -> Any:
    """The readings for the values that the unknowns hold now, as a ``Measurement`` takes them.

    That is an array for points and outputs, and otherwise a Function which is NaN off the
    observed region. With the truth on a finer mesh, this makes synthetic data.
    """
    _check_kind(model, observation, given)
    functions = [each.function for each in model.unknowns]
    values = [np.array(each, dtype=float) if is_array(each) else owned(each) for each in functions]
    try:
        if isinstance(model, CustomModel):
            assert isinstance(observation, Output)
            return model.linearize([each.copy() for each in values]).value[observation.index]
        assert not isinstance(observation, Output)
        readings, sampler = observation._bind(model)
        forward = Forward(model, [sampler], [given or {}], Work(), few_solves=True)
        with preserved(forward.inputs):
            return readings.give(forward.linearize(np.concatenate(values)).value)
    except EvaluationError as error:
        raise InputError(f"the model fails at these values: {error}") from error


def _check_inputs(model: Model, measurements: Sequence[Measurement]) -> None:
    """Refuse the slips that would otherwise give a reconstruction of something else."""
    forms = [model.residual, *(getattr(m.observation, "quantity", 0) for m in measurements)]
    used = {
        item
        for form in forms
        if isinstance(form, ufl.Form | ufl.core.expr.Expr)
        for item in (*extract_coefficients(form), *extract_constants(form))
    }
    unknowns = {each.function for each in model.unknowns}
    if stray := [each.function.name for each in model.unknowns if each.function not in used]:
        raise InputError(f"the model does not depend on the unknown {stray[0]}")
    boundary_values = [bc.g for bc in model.bcs]
    for item in (item for each in measurements for item in each.given or ()):
        if item in unknowns or item is model.state:
            raise InputError(f"{item.name} is sought, so it cannot be given")
        cpp = getattr(item, "_cpp_object", None)
        if item not in used and not any(g is item or g is cpp for g in boundary_values):
            name = getattr(item, "name", repr(item))
            raise InputError(f"{name} is given, but does not appear in the model")


def _check_kind(model: object, observation: object, given: object) -> None:
    if not isinstance(model, Model | CustomModel):
        raise InputError(f"the model must be a Model or a CustomModel, not {model!r}")
    custom = isinstance(model, CustomModel)
    if custom != isinstance(observation, Output) or (custom and given):
        raise InputError(
            "a CustomModel is observed with Output and takes no `given`; a Model is observed with "
            "Field, Flux or Points"
        )
