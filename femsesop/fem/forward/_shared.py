"""The weak form of many experiments, assembled once for all of them where it can be."""

from collections.abc import Mapping, Sequence

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._tensor import Tensor, TensorSlope, tensor_pays
from femsesop.fem.discrete._terms import Slope, differentiate
from femsesop.fem.discrete._watch import Watch
from femsesop.fem.equation._equation import Equation


class SharedResidual:
    """The equation's ``residual`` as a ``Term``, for one run of experiments with these settings."""

    def __init__(self, equation: Equation, settings: Sequence[Mapping[Input, Array]]) -> None:
        self._equation, self._residual, self._settings = equation, equation.residual, settings
        self._tensors: dict[Input, Tensor | None] = {}
        self._watch = Watch(inputs_of(self._residual.varying.form), equation.comm)

    def value(self) -> Array:
        return self._residual.value()

    def varying(self) -> Array:
        """That part of it. Linear experiments all ask for that at a state of zero."""
        if len(self._settings) == 1 or self._watch.has_changed():
            self._varying = self._residual.varying.assemble()
        return self._varying

    def slope(self, item: Input) -> Slope | None:
        if item not in self._tensors:
            self._tensors[item] = self._tensor(item)
        tensor = self._tensors[item]
        return TensorSlope(tensor) if tensor else self._residual.slope(item)

    def _tensor(self, item: Input) -> Tensor | None:
        """The derivative by a field, if it is one affine function of every experiment's state."""
        if len(self._settings) == 1 or not is_field(item):
            return None
        state, (form, _) = self._equation.state, differentiate(self._residual.form, item)
        inputs = inputs_of(form)
        is_affine = self._equation.jacobian.is_linear or state not in inputs
        if form.empty() or not is_affine or self._differ(inputs):
            return None
        return Tensor(form, state) if tensor_pays(form, state, len(self._settings)) else None

    def _differ(self, inputs: set[Input]) -> bool:
        """Whether the experiments give any of these different values."""
        first, *others = self._settings
        given = inputs.intersection(first)
        unequal = [not np.array_equal(each[k], first[k]) for each in others for k in given]
        return anywhere(self._equation.comm, unequal)
