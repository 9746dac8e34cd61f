"""The weak form of many experiments, assembled once for all of them where it can be."""

from collections.abc import Sequence
from typing import Any

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._tensor import Tensor, TensorJacobian
from femsesop.fem.discrete._terms import JacobianBlock
from femsesop.fem.discrete._watch import Watch
from femsesop.fem.forward._survey import Experiment, Survey


class SharedResidual:
    """The equation's ``residual`` as a ``Term``, for one run of a survey's experiments."""

    def __init__(self, survey: Survey[Any], experiments: Sequence[Experiment[Any]]) -> None:
        self._survey, self._experiments = survey, experiments
        self._residual = survey.equation.residual
        self._tensors: dict[Input, Tensor | None] = {}
        self._watch = Watch(inputs_of(self._residual.varying.form), survey.equation.comm)

    def value(self) -> Array:
        return self._residual.value()

    def varying(self) -> Array:
        """That part of it. Linear experiments all ask for that at a state of zero."""
        if len(self._experiments) == 1 or self._watch.has_changed():
            self._varying = self._residual.varying.assemble()
        return self._varying

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if item not in self._tensors:
            self._tensors[item] = self._tensor(item)
        tensor = self._tensors[item]
        return TensorJacobian(tensor) if tensor else self._residual.jacobian(item)

    def _tensor(self, item: Input) -> Tensor | None:
        """The derivative by a field, if it is one affine function of every experiment's state."""
        equation, count = self._survey.equation, len(self._experiments)
        if count == 1 or not is_field(item) or item not in inputs_of(self._residual.form):
            return None
        tensor = Tensor(self._residual.form, equation.state, item)
        is_affine = equation.jacobian.is_linear or equation.state not in tensor.inputs
        is_shared = len(self._survey.groups(self._experiments, tensor.inputs)) == 1
        return tensor if is_affine and is_shared and tensor.pays(count) else None
