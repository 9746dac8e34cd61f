"""The posterior's mode under Matérn priors, by Gauss-Newton steps that also choose the priors."""

import math
from functools import partial

import numpy as np

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._gauss_newton import Step, StepControl
from femsesop.core.methods._state import State
from femsesop.core.methods.estimation._estimator import EndPoint, Estimator
from femsesop.core.methods.estimation._mode_step import GaussNewtonStep, linearised_data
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
# The priors are chosen anew until this iteration, after which the search is sure to settle.
_LAST_CHOICE = 30
# A row of the Jacobian costs one adjoint of one experiment, and a combination of rows a tangent
# and an adjoint of all. So it is not projected up to this many for each experiment and one more.
_READINGS_AN_EXPERIMENT = 400
# Matrices of this size squared are factorised some tens of times in each step.
_MOST_READINGS, _MOST_COMBINATIONS = 2400, 1024
# The combinations are dense: 800 MB.
_MOST_ENTRIES = 1e8
# With this many combinations for each degree of freedom, the rest of the data hold no signal.
_OVERSAMPLING = 4
_FIRST_RANK, _USUAL_RANK, _INCREMENT = 64, 192, 32


class PosteriorMode(Estimator):
    """At each linearisation, chooses the priors by the evidence and steps towards their mode."""

    name = "posterior mode"
    goal = "the posterior's mode"
    advice = "Check the model and the noise level, or state the prior's length and scale."
    control = StepControl(acceptable=0.1)
    _step: GaussNewtonStep

    def __init__(self, whitened: WhitenedData, tau: float) -> None:
        super().__init__(whitened, tau)
        self._first_rank = usual = self._highest_rank = count = whitened.count
        experiments = len(whitened.problem.blocks)
        if count > min(_READINGS_AN_EXPERIMENT * (experiments + 1), _MOST_READINGS):
            self._first_rank, usual = _FIRST_RANK + len(whitened.parameters), _USUAL_RANK
            affordable = min(_MOST_COMBINATIONS, int(_MOST_ENTRIES / count), count)
            self._highest_rank = max(affordable, self._first_rank)
        self._priors = [Prior(whitened, field, usual) for field in whitened.assumptions.fields]
        self._stated = stated_noise(whitened.problem)

    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        earlier, rank = None, self._first_rank
        if state.iteration:
            earlier, rank = Hyperparameters.from_list(state.memory["choice"]), self._needed_rank()
            del self._step  # Its Jacobian is large, and is released before the next is made.
        guess = earlier or Hyperparameters(tuple(map(usual_kernel, self._priors)), 1.0)
        jacobian, data = self._linearize(point, guess, rank)

        least = self._stated or least_noise(self.whitened.problem)
        trusted = _TRUSTED * math.sqrt(np.mean(self.whitened.readings(point.residual) ** 2))
        if earlier and state.iteration > _LAST_CHOICE and earlier.noise >= trusted:
            chosen = earlier
        else:
            evidence, is_stated = Evidence(jacobian, data), bool(self._stated)
            chosen = evidence.choose(earlier, max(least, trusted), is_stated, self._tau)
        laplace = Laplace(jacobian, chosen.kernels, chosen.noise)
        self._step = GaussNewtonStep(laplace, point, state.dual, data)

        is_final = chosen == earlier and self._needed_rank() == rank
        is_close = state.steps == (0.0,) or self._step.distance < _CLOSE
        return {  # The keys are part of the checkpoint's format.
            "arrived": [float(is_final and is_close)],
            "choice": chosen.to_list(),
            "sketch": [rank, *guess.to_list()],
        }

    def recall(self, point: Point, state: State) -> None:
        rank, *guess = state.memory["sketch"]
        jacobian, data = self._linearize(point, Hyperparameters.from_list(guess), int(rank))
        chosen = Hyperparameters.from_list(state.memory["choice"])
        laplace = Laplace(jacobian, chosen.kernels, chosen.noise)
        self._step = GaussNewtonStep(laplace, point, state.dual, data)

    def step(self, radius: float) -> Step[EndPoint]:
        """The radius is a share of the Gauss-Newton step."""
        whole = self._step
        share = min(radius, whole.longest_share())
        is_negligible = whole.distance < (_CLOSE_ENOUGH if share < 0.2 else _CLOSE)
        evaluate = partial(whole.evaluate, self.run, share)
        return Step(share, whole.predicted(share), evaluate, is_negligible)

    def noise(self) -> NoiseLevel:
        used = self.laplace().noise
        if used == self._stated:
            return NoiseLevel(used, used)
        return NoiseLevel(self._stated, used, self.whitened.count - self.laplace().freedom)

    def laplace(self) -> Laplace:
        return self._step.laplace

    def leverages(self) -> Array:
        return self.laplace().leverages()

    def _needed_rank(self) -> int:
        """The number of combinations of the readings that the posterior needs. It never falls."""
        rank, needed = self.laplace().jacobian.count, _OVERSAMPLING * self.laplace().freedom
        if needed <= rank:
            return rank
        return min((math.ceil(needed / _INCREMENT) + 1) * _INCREMENT, self._highest_rank)

    def _linearize(
        self, point: Point, guess: Hyperparameters, rank: int
    ) -> tuple[ProjectedJacobian, Array]:
        """The Jacobian, and the readings that departures from the priors' means have to explain."""
        whitened, priors = self.whitened, self._priors
        data = linearised_data(whitened, priors, point)
        return ProjectedJacobian.of_fields(whitened, priors, point, guess.kernels, rank), data
