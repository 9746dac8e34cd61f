"""One run's translation of a ``Problem`` into the core's terms, and of its vectors back."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop import core
from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._penalties import Penalty, SumPenalty
from femsesop.core.geometry._spaces import Array, LpSpace, mix
from femsesop.fem.compiled._operator import Operator
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._values import FieldLike, preserved
from femsesop.fem.forward._coarse import CoarseForward
from femsesop.fem.forward._equation import Work
from femsesop.fem.forward._forward import Forward
from femsesop.fem.priors._variable import Variable
from femsesop.fem.statement._custom import CustomForward, CustomModel, Output
from femsesop.fem.statement._measurement import Data

_SENSITIVITY_PROBES = 24


class Setup:
    """A problem's operator and spaces, starting from the values that its unknowns hold now.

    Whatever evaluates the model belongs inside ``with setup.preserving()``.

    Args:
        problem: The problem.
        exact: Solve to rounding error, not just well below the noise.

    Attributes:
        core: The problem for the core, without its penalty; see ``with_penalty``.
        counts: Holds the ``solves`` and ``factorizations`` so far.
    """

    def __init__(self, problem: Problem, exact: bool = False) -> None:
        model, data = problem.model, problem._data
        self.problem, self.comm = problem, model.comm
        self.variables = [
            Variable(unknown, support, self.comm)
            for unknown, support in zip(model.unknowns, problem._supports, strict=True)
        ]
        self._sizes = [each.initial.size for each in self.variables]
        self._forward: Forward | CustomForward
        self.counts: Work | CustomForward
        coarse: list[CoarseForward] = []
        if isinstance(model, CustomModel):
            outputs = [
                m.observation for m in problem.measurements if isinstance(m.observation, Output)
            ]
            sizes = [readings.shape[0] for readings in problem._readings]
            self.counts = self._forward = CustomForward(model, outputs, sizes)
        else:
            self.counts = Work() if exact else _tolerances(data)
            few_solves = problem.coarse is not None and not exact
            self._forward = Forward(
                model, problem._samplers, problem._givens, self.counts, few_solves
            )
            lower = problem.coarse
            while lower:
                coarse.insert(0, CoarseForward(problem, lower, self.counts))
                lower = lower.coarse
        forwards = [self._forward, *coarse]
        self._inputs = [item for each in forwards for item in getattr(each, "inputs", ())]
        first = self.variables[0].space
        X = (
            first
            if len(self.variables) == 1
            else LpSpace(
                np.concatenate([each.space.weights for each in self.variables]),
                first.exponent,
                global_sum=first.global_sum,
                labels=np.concatenate(
                    [mix(v.space.labels, k) for k, v in enumerate(self.variables)]
                ),
            )
        )
        operator, *cheaper = (
            Operator(each, self.variables, X, data, self.counts) for each in forwards
        )
        self._operator = operator
        initial = np.concatenate([each.initial for each in self.variables])
        self.core = core.Problem(
            operator,
            X,
            data.space,
            data.values,
            initial,
            data.noise,
            coarse=cheaper,
            blocks=data.blocks,
        )

    def preserving(self) -> AbstractContextManager[None]:
        """Put the user's Functions and Constants back afterwards."""
        return preserved(self._inputs)

    def with_penalty(self) -> core.Problem:
        """The whole problem. Calibrating the penalty may take a linearisation."""
        variables = self.variables
        scales = [each.natural_scale() for each in variables]
        for k, each in enumerate(variables):
            calibrated = each.unknown.penalty in ("tv", "sparse") or len(variables) > 1
            if calibrated and not scales[k]:
                scales[k] = self._scale_from_data(k)
        parts = [each.penalty(scale) for each, scale in zip(variables, scales, strict=True)]
        penalty: Penalty = parts[0]
        if len(parts) > 1:
            factors = [
                1
                / (
                    scale**part.space.gauge
                    * each.volume ** (part.space.gauge / part.space.exponent)
                )
                for each, part, scale in zip(variables, parts, scales, strict=True)
            ]
            penalty = SumPenalty(self.core.unknown_space, list(zip(parts, factors, strict=True)))
        logarithm = None
        if free := [each for each in variables if each.is_free_logarithm]:
            logarithm = np.repeat([float(each is free[0]) for each in variables], self._sizes)
        return replace(self.core, penalty=penalty, logarithm=logarithm)

    def unknowns(self, x: Array) -> list[Any]:
        """New Functions (or arrays) with the unknowns' values at x."""
        return [v.support.give(v.decode(part)) for v, part in self._parts(x)]

    def states(self, x: Array) -> list[Any]:
        """New Functions with the state of each experiment."""
        return self._forward.states(self._operator.values(x))

    def predicted(self, x: Array) -> list[Any]:
        """Each measurement's readings at x, in the form of ``Problem.data``."""
        parts = self.problem._data.parts(self._operator.readings(x))
        return [own.give(part) for own, part in zip(self.problem._readings, parts, strict=True)]

    def sensitivity(self, x: Array) -> list[Any]:
        """The norm of the change in the data per unit change of ``∫ x`` at each node.

        That is the root mean square of ``F'(x)* w`` over white noise w, taken from a few samples.
        """
        Y = self.core.data_space
        adjoint = [self.core.operator, *self.core.coarse][-1].linearize(x).adjoint
        probes = (
            np.sign(Y.random(seed)) / np.sqrt(Y.weights) for seed in range(_SENSITIVITY_PROBES)
        )
        size = np.sqrt(sum(adjoint(w) ** 2 for w in probes) / _SENSITIVITY_PROBES)
        return [v.support.give(v.embed(part, np.nan)) for v, part in self._parts(size)]

    def truths(self, truth: FieldLike | Sequence[FieldLike | None] | None) -> list[Array | None]:
        """Each unknown's true values on its support, where they are given."""
        several = len(self.variables) > 1 and truth is not None
        listed: Any = truth if several or isinstance(truth, list) else [truth] * len(self.variables)
        if not isinstance(listed, Sequence) or len(listed) != len(self.variables):
            raise InputError("the truth must be a list with a field, or None, for each unknown")
        truths = []
        for each, field in zip(self.variables, listed, strict=True):
            truths.append(None if field is None else each.support.take(field, "the truth"))
            if truths[-1] is not None:
                each.support.require(np.isfinite(truths[-1]), "the truth is not finite")
        return truths

    def encode(self, truths: Sequence[Array | None]) -> Array | None:
        """The truths as one point of X, if they make one."""
        parts = [v.encode(t) for v, t in zip(self.variables, truths, strict=True) if t is not None]
        if len(parts) < len(truths):
            return None
        x = np.concatenate(parts)
        return x if math.isfinite(self.core.unknown_space.norm(x)) else None

    def error(self, x: Array, truths: Sequence[Array | None]) -> float:
        """The largest relative error among the unknowns that have a truth, each in its norm."""
        errors = [
            v.space.norm(v.decode(part)[v.support.entries] - truth) / (v.space.norm(truth) or 1.0)
            for (v, part), truth in zip(self._parts(x), truths, strict=True)
            if truth is not None
        ]
        return max(errors, default=math.nan)

    def _parts(self, x: Array) -> list[tuple[Variable, Array]]:
        return list(zip(self.variables, split(x, self._sizes), strict=True))

    def _scale_from_data(self, index: int) -> float:
        """A multiple of a steepest-descent step's height, since the solution is more peaked."""
        try:
            here = self._operator.linearize(self.core.initial)
        except EvaluationError as error:
            raise InputError(f"the model fails at the initial value: {error}") from error
        residual, Y = here.value - self.core.data, self.core.data_space
        variable, u = self._parts(here.adjoint(residual))[index]
        height = self.comm.allreduce(np.abs(u).max(initial=0.0), MPI.MAX)
        if not height:
            return 1.0
        peak = 100 if variable.unknown.penalty == "sparse" else 10
        return peak * height * Y.pair(residual, residual) / variable.space.pair(u, u)


def _tolerances(data: Data) -> Work:
    """Solver tolerances so far below the noise that the partition does not show in the result."""
    noise = 0.0 if data.noise == "auto" else data.noise
    relative = noise / (data.space.norm(data.values) or 1.0) or 1e-6
    state, derivative = np.clip([1e-6 * relative, 1e-4 * relative], [1e-12, 1e-10], [1e-8, 1e-7])
    return Work(state_rtol=float(state), derivative_rtol=float(derivative))
