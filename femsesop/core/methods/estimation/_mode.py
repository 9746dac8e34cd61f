"""The posterior's mode under Matérn priors, by Gauss-Newton steps that also choose the priors."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods.estimation._estimator import Estimator, Step
from femsesop.core.methods.estimation._functionals import Functionals
from femsesop.core.methods.estimation._proposal import Proposal
from femsesop.core.statistics._evidence import Evidence, Hyperparameters, usual_kernel
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel, least_noise, stated_noise
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._prior import Prior

# Far from the mode a linearisation is not to be trusted with more than this: the noise is taken
# to be at least this share of the residual.
_TRUSTED = 0.2
# The search ends when no function of x has further to go than this many standard deviations.
_CLOSE = 0.5
# It also ends this close, if no step gains anything.
_CLOSE_ENOUGH = 2.0
# A step is taken if it gains this share of what was promised, and is halved at most this often.
_ACCEPTABLE, _HALVINGS = 0.1, 10
# A correction costs far less than the next jacobian, so it is tried if a step loses this much.
_NOTABLE_LOSS = 0.05
# The priors are chosen anew until this iteration, after which the search is sure to settle.
_LAST_CHOICE = 30


@dataclass(frozen=True, eq=False)
class _Trial:
    step: Step
    gain: float


class PosteriorMode(Estimator):
    """At each linearisation, chooses the priors by the evidence and steps towards their mode.

    Args:
        whitened: The problem.
        tau: A noise level within τδ never contradicts the stated δ.
    """

    name: ClassVar[str] = "posterior mode"
    goal: ClassVar[str] = "the posterior's mode"

    def __init__(self, whitened: WhitenedData, tau: float) -> None:
        super().__init__(whitened)
        self._tau, self._functionals = tau, Functionals(whitened)
        usual = self._functionals.usual
        self._priors = [Prior(whitened, field, usual) for field in whitened.assumptions.fields]
        self._stated = stated_noise(whitened.problem)
        self._latest: Proposal | None = None

    @property
    def _proposal(self) -> Proposal:
        assert self._latest is not None
        return self._latest

    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        whitened = self.whitened
        earlier = Hyperparameters.from_list(state.memory["choice"]) if state.iteration else None
        count = self._functionals.first
        if earlier:
            count = self._functionals.needed(self.laplace())
        shape = earlier or Hyperparameters(tuple(map(usual_kernel, self._priors)), 1.0)
        jacobian, data = self._linearize(point, shape, count)

        least = self._stated or least_noise(whitened.problem)
        trusted = _TRUSTED * math.sqrt(np.mean(whitened.readings(point.residual) ** 2))
        if earlier and state.iteration > _LAST_CHOICE and earlier.noise >= trusted:
            choice = earlier
        else:
            evidence, is_stated = Evidence(jacobian, data), bool(self._stated)
            choice = evidence.choose(earlier, max(least, trusted), is_stated, self._tau)
        self._propose(point, state, jacobian, data, choice)

        is_final = choice == earlier and self._functionals.needed(self.laplace()) == count
        stuck = state.steps == (0.0,)
        return {
            "arrived": [float(is_final and (stuck or self._proposal.distance < _CLOSE))],
            "choice": choice.to_list(),
            "sketch": [count, *shape.to_list()],
        }

    def recall(self, point: Point, state: State) -> None:
        count, *shape = state.memory["sketch"]
        jacobian, data = self._linearize(point, Hyperparameters.from_list(shape), int(count))
        self._propose(
            point, state, jacobian, data, Hyperparameters.from_list(state.memory["choice"])
        )

    def step(self, run: Evaluator, state: State) -> Step:
        proposal, failure = self._proposal, "no step raises the posterior"
        share = proposal.longest_share()
        for _ in range(_HALVINGS):
            promised = proposal.promised(share)
            try:
                trial = self._try(run, share, None)
                if promised - trial.gain > _NOTABLE_LOSS:
                    corrected = self._try(run, share, trial.step.point)
                    trial = max(trial, corrected, key=lambda each: each.gain)
            except EvaluationError as error:
                failure = str(error)
            else:
                if trial.gain > _ACCEPTABLE * promised:
                    return trial.step
            if proposal.distance < _CLOSE or (proposal.distance < _CLOSE_ENOUGH and share < 0.2):
                return Step(proposal.point, state.dual, 0.0)
            share /= 2
        raise Stalled(
            "stalled",
            f"The residual is {state.residual:.3g}, short of the posterior's mode, and {failure}. "
            "Check the model and the noise level, or state the prior's length and scale.",
        )

    def noise(self) -> NoiseLevel:
        used = self.laplace().noise
        if used == self._stated:
            return NoiseLevel(used, used)
        return NoiseLevel(self._stated, used, self.whitened.count - self.laplace().freedom)

    def laplace(self) -> Laplace:
        return self._proposal.laplace

    def leverages(self) -> Array:
        return self.laplace().leverages()

    def _linearize(
        self, point: Point, shape: Hyperparameters, count: int
    ) -> tuple[ProjectedJacobian, Array]:
        """The jacobian, and the readings that departures from the priors' means have to explain."""
        self._latest = None  # Its jacobian is large, and is released before the next is made.
        whitened, linearization = self.whitened, point.linearization
        departure = np.zeros_like(point.x)
        for prior in self._priors:
            entries = prior.field.entries
            departure[entries] = prior.free * (point.x[entries] - prior.field.mean)
        data = whitened.readings(linearization.tangent(departure) - point.residual)
        return ProjectedJacobian.of_fields(
            whitened, self._priors, linearization, shape.kernels, count
        ), data

    def _propose(
        self,
        point: Point,
        state: State,
        jacobian: ProjectedJacobian,
        data: Array,
        choice: Hyperparameters,
    ) -> None:
        laplace = Laplace(jacobian, choice.kernels, choice.noise)
        self._latest = Proposal(laplace, point, state.dual, data)

    def _try(self, run: Evaluator, share: float, missed: Point | None) -> _Trial:
        x, dual, prior_rise = self._proposal.candidate(share, missed)
        point = run.at(x)
        return _Trial(Step(point, dual, share), self._proposal.misfit_fall(point) - prior_rise)
