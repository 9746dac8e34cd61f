"""A UFL model is stationary, or has a time."""

from collections.abc import Sequence

from femsesop.fem.forward._protocol import Simulator, compile_model
from femsesop.fem.forward._stationary import compile_stationary
from femsesop.fem.forward.transient._forward import compile_transient
from femsesop.fem.statement._measurement import Measurement
from femsesop.fem.statement._model import Model


@compile_model.register
def _(model: Model, measurements: Sequence[Measurement]) -> Simulator:
    return (compile_transient if model.time else compile_stationary)(model, measurements)
