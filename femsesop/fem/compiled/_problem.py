"""An inverse problem: a model and what was measured."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import EvaluationError, InputError
from femsesop.fem.compiled._compile import Compiled, compile_definition
from femsesop.fem.definition._conditions import Source
from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement, Observation
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import Input, owned_values, preserved
from femsesop.fem.discrete._parallel import warn_on_root
from femsesop.fem.discrete._values import FieldLike
from femsesop.fem.equation._switches import Switches
from femsesop.fem.forward._protocol import compile_model
from femsesop.fem.harmonic._measurements import as_stated, real_definition

type AnyMesh = Domain | dolfinx.mesh.Mesh


class Problem:
    """Find the model's unknowns from the measurements.

    Args:
        model: A ``Model`` or a ``CustomModel``.
        measurements: One ``Measurement``, or a list of them.
        norm: s, the exponent of the data's norm. Near 1 it ignores outliers; large values suit
            bounded noise.
        coarse: Where the default method takes cheap derivatives from, for as long as that works:
            a coarser mesh of the same body, or a list of them with the finest first; or the same
            ``Problem`` on a coarser mesh, whose measured values are not used. By default a large,
            evenly divided rectangle or box is coarsened for you. False turns that off.

    Example:
        >>> problem = Problem(model, Measurement(Points(u, sensors), readings, noise=1e-3))
    """

    def __init__(
        self,
        model: Model | CustomModel,
        measurements: Measurement | Sequence[Measurement],
        *,
        norm: float = 2.0,
        coarse: "Problem | AnyMesh | Sequence[AnyMesh] | Literal[False] | None" = None,
    ) -> None:
        listed = list(measurements) if isinstance(measurements, Sequence) else [measurements]
        self.model, self.measurements, self.norm, self.coarse = model, listed, norm, coarse
        definition = real_definition(ProblemDefinition(model, listed, norm))
        below = coarse.compiled if isinstance(coarse, Problem) else None
        meshes = None if coarse is None else [] if below or coarse is False else _meshes(coarse)
        self.compiled: Compiled = compile_definition(definition, below, meshes)

    @property
    def data(self) -> list[Any]:
        """Each measurement's values as they are fitted, with any synthetic noise."""
        compiled = self.compiled
        given = compiled.give(compiled.data.measured)
        return list(map(as_stated, compiled.definition.measurements, given))


def predict(
    model: Model | CustomModel,
    observation: Observation | ufl.Form,
    given: Mapping[Input, FieldLike] | None = None,
    *,
    sources: Sequence[Source] = (),
    times: ArrayLike | None = None,
    frequency: float | None = None,
) -> Any:
    """The readings for the values that the unknowns hold now, as a ``Measurement`` takes them.

    With the truth on a finer mesh, this makes synthetic data.

    Args:
        model: The equation to solve.
        observation: What to read, such as ``Points`` or a ``Field``.
        given: What the form's Functions and Constants hold in this experiment.
        sources: Point sources that act beside the model's own.
        times: When to read, as for a ``Measurement``. Unless the model states its steps, their
            error is 1e-4 of the readings.
        frequency: For a model with a ``Frequency``, in hertz. The array is then complex, and a
            Function has the real parts followed by the imaginary parts.

    Returns:
        An array; or for ``Field`` and ``Flux``, a Function that is NaN off the observed region.
    """
    wanted = Measurement(
        observation, None, times=times, frequency=frequency, given=given, sources=sources
    )
    definition = real_definition(ProblemDefinition(model, [wanted]))
    simulation = compile_model(definition.model, definition.measurements)
    if isinstance(definition.model, Model) and definition.time:
        for note in Switches(definition.model, definition.measurements).notes_on_steps():
            warn_on_root(model.comm, note, stacklevel=2)
    values = np.concatenate([owned_values(each.function, model.comm) for each in model.unknowns])
    try:
        with preserved(simulation.overwritten):
            return as_stated(definition.measurements[0], simulation.predict(values))
    except EvaluationError as error:
        raise InputError(f"the model fails at these values: {error}") from error


def _meshes(given: Any) -> list[dolfinx.mesh.Mesh]:
    listed = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, AnyMesh.__value__) for each in listed):
        raise InputError(f"coarse must be a mesh, a list of them, a Problem or False: {given!r}")
    return [each.mesh if isinstance(each, Domain) else each for each in listed]
