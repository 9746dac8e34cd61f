"""One run's translation of a compiled problem into the core's terms, and of its vectors back."""

from contextlib import AbstractContextManager
from copy import copy
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop import core
from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Assumptions
from femsesop.core.statistics._sensitivity import sensitivity
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._compile import Compiled
from femsesop.fem.compiled._data import Weighting
from femsesop.fem.compiled._levels import Levels
from femsesop.fem.compiled._locations import survey_of
from femsesop.fem.compiled._operator import ForwardOperator
from femsesop.fem.compiled._stepping import Stepping
from femsesop.fem.discrete._inputs import preserved
from femsesop.fem.forward._poles import PoleSimulation
from femsesop.fem.forward._protocol import TimeStepping
from femsesop.fem.priors._balance import Balance
from femsesop.fem.priors._inference import fields, obstacle, parameters
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variables import Variables


class Inversion:
    """A problem's operator and spaces, starting from the values that its unknowns hold now.

    Whatever evaluates the model belongs inside ``with inversion.preserving()``.

    Args:
        compiled: The problem.
        exact: Solve to rounding error, not just well below the noise.
        coarsen: Look for coarser meshes, if the user has said nothing of them.

    Attributes:
        variables: The unknowns.
        levels: The coarser meshes.
        context: The solves and factorisations so far.
        unweighted: From x to all readings in their own units, also those without a value.
        stepping: The steps in time, if the model takes any.
        core: The problem for the core, without its penalty; see ``with_penalty``.
    """

    def __init__(self, compiled: Compiled, exact: bool = False, coarsen: bool = False) -> None:
        data = copy(compiled.data)  # The run may rescale it.
        self.compiled, self.comm = replace(compiled, data=data), compiled.comm
        unknowns = zip(compiled.definition.model.unknowns, compiled.supports, strict=True)
        self.variables = Variables([Variable(*each, self.comm) for each in unknowns])
        self.context = SolverContext() if exact else SolverContext.below(data.relative_noise)
        self.levels = Levels(compiled, automatic=coarsen)
        self.context.transfers.coarser = self.levels.coarser
        few_solves = bool(self.levels) and not (exact or compiled.definition.takes_many_solves)
        self._forward = compiled.simulation.start(self.context, few_solves)
        self._operator = ForwardOperator(self._forward, self.variables, data, self.context)
        self.unweighted = ForwardOperator(self._forward, self.variables, None, self.context)
        self.stepping = None
        if isinstance(self._forward, TimeStepping):
            self.stepping = Stepping(
                self._forward, self._operator, self.variables, data, self.context
            )
        elif data.noise and not exact and obstacle(self.variables):
            # Steps in time would add up the solvers' errors, and error bars would show them.
            self.context.loosen(data.relative_noise)
        stand_ins = self.levels.forwards(self._forward, self.variables, self.context)
        self.core = core.Problem(
            self._operator,
            self.variables.space,
            data.space,
            data.target(),
            self.variables.initial,
            data.noise,
            coarse=[
                ForwardOperator(each, self.variables, data, self.context) for each in stand_ins
            ],
            blocks=data.blocks,
            least_noise=compiled.least_noise,
        )

    def preserving(self) -> AbstractContextManager[None]:
        """Put the user's Functions and Constants back afterwards."""
        levels = self.compiled, *self.compiled.coarse
        return preserved(item for each in levels for item in each.simulation.overwritten)

    def rescale(self, scales: Array, weighting: Weighting | None = None) -> None:
        """Weigh the readings anew. This voids ``core`` and its linearisations."""
        self.compiled.data.rescale(scales, weighting)
        self.core = replace(self.core, data=self.compiled.data.target())

    def with_penalty(self) -> core.Problem:
        """The whole problem. Calibrating the penalty may take a linearisation."""
        penalty = self.variables.penalty(self._step_height, self._balance)
        logarithm, units = self.variables.logarithm(), self.variables.parameters()
        return replace(self.core, penalty=penalty, logarithm=logarithm, numbers=units)

    def assumptions(self) -> Assumptions:
        """The unknowns' priors and the readings' places, if nothing stands in their way."""
        variables = self.variables
        survey = survey_of(self.compiled)
        priors = parameters(variables, self.comm), fields(variables)
        has_matrix = isinstance(self.compiled.simulation, PoleSimulation)
        return Assumptions(*priors, survey, self.comm, has_matrix)

    def unknowns(self, x: Array) -> list[Any]:
        """New Functions, Constants or arrays with the unknowns' values at x."""
        return [v.support.give(v.decode(part)) for v, part in self.variables.parts(x)]

    def states(self, x: Array) -> list[Any]:
        """New Functions with the state of each experiment."""
        return self._forward.states(self.variables.values(x))

    def readings(self, x: Array) -> Array:
        """This rank's readings at x, of all measurements."""
        return self._operator.readings(x)

    def predicted(self, x: Array) -> list[Any]:
        """Each measurement's readings at x, in the form of ``Problem.data``.

        They include the best offsets, gains and rigid motions.
        """
        data, readings = self.compiled.data, self.readings(x)
        if misfit := data.misfit(readings):
            readings = data.index.own(misfit.predicted)
        return self.compiled.give(data.parts(readings))

    def nuisance(self, x: Array) -> core.Linearization:
        """The best nuisance parameters, as a function of x."""
        return self._operator.nuisance(x)

    def sensitivity(self, x: Array) -> list[Any]:
        """How strongly the data depend on each unknown at each place, in the unknowns' form."""
        cheapest = [self.core.operator, *self.core.coarse][-1]
        parts = self.variables.parts(sensitivity(cheapest.linearize(x), self.core.data_space))
        return [v.support.give(v.support.embed(part, np.nan)) for v, part in parts]

    def _at_start(self) -> core.Linearization:
        try:
            return self._operator.linearize(self.core.initial)
        except EvaluationError as error:
            raise InputError(f"the model fails at the initial value: {error}") from error

    def _balance(self) -> Balance:
        here, problem = self._at_start(), self.core
        return Balance(here, problem.unknown_space, problem.data_space, here.value - problem.data)

    def _step_height(self, index: int) -> float:
        """The largest entry of the step of steepest descent in one unknown."""
        here = self._at_start()
        residual = here.value - self.core.data
        variable, gradient = self.variables.parts(here.adjoint(residual))[index]
        height = self.comm.allreduce(np.abs(gradient).max(initial=0.0), MPI.MAX)
        if not height:
            return 0.0
        misfit = self.core.data_space.pair(residual, residual)
        return height * misfit / variable.space.pair(gradient, gradient)
