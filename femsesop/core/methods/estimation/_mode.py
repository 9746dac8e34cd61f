"""The posterior's mode under Matérn priors, by Gauss-Newton steps that also choose the priors."""

import math
from dataclasses import replace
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
# Or when the degrees of freedom have this far to go on average.
_CLOSE_IN_EACH = 0.1
# It also ends this close, if no step gains anything.
_CLOSE_ENOUGH = 2.0
# The priors are chosen anew until this iteration, after which the search is sure to settle.
_LAST_CHOICE = 30
# Or until they have turned back this often, by this share of their last move.
_MOST_REVERSALS, _TURN = 2, 0.5
# A row of the Jacobian costs one adjoint of one experiment, and a combination of rows a tangent
# and an adjoint of all. So it is not projected up to this many for each experiment and one more.
_READINGS_AN_EXPERIMENT = 400
# Matrices of this size squared are factorised some tens of times in each step.
_MOST_READINGS, _MOST_COMBINATIONS = 2400, 1024
# The combinations are dense: 800 MB.
_MOST_ENTRIES = 1e8
# With this many combinations for each degree of freedom, the rest of the data hold no signal.
_OVERSAMPLING = 4
# Fewer will do, down to this many, if the signal that they miss is this share of the noise.
_LEAST_OVERSAMPLING, _MISSED = 2, 0.03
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
        has_matrix = whitened.assumptions.has_matrix
        most = _READINGS_AN_EXPERIMENT * (1 if has_matrix else experiments + 1)
        if count > min(most, _MOST_READINGS):
            self._first_rank, usual = _FIRST_RANK + len(whitened.parameters), _USUAL_RANK
            if has_matrix:
                self._first_rank, usual = self._first_rank + _USUAL_RANK - _FIRST_RANK, 2 * usual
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
        sketched = self._priors
        jacobian, data = self._linearize(point, guess, rank)

        least = self._stated or least_noise(self.whitened.problem)
        trusted = _TRUSTED * math.sqrt(np.mean(self.whitened.readings(point.residual) ** 2))
        is_layered = any(each.is_layered for each in self._priors)
        has_aspects = bool(state.memory.get("aspects", [not is_layered])[0])
        reversals, *last_move = state.memory.get("move", [0.0])
        move: list[float] = []
        is_held = state.iteration > _LAST_CHOICE or reversals >= _MOST_REVERSALS
        if earlier and is_held and earlier.noise >= trusted:
            chosen = earlier
        else:
            evidence, is_stated = Evidence(jacobian, data), bool(self._stated)
            chosen = evidence.choose(earlier, max(least, trusted), is_stated, self._tau)
            if earlier:
                # The mode and the priors can chase each other round. A turn goes only half way.
                move = np.log(np.divide(chosen.to_list(), earlier.to_list())).tolist()
                if last_move and np.dot(move, last_move) < -_TURN * np.dot(last_move, last_move):
                    halfway = np.sqrt(np.multiply(chosen.to_list(), earlier.to_list()))
                    kernels = Hyperparameters.from_list(halfway.tolist()).kernels
                    chosen, reversals = replace(chosen, kernels=kernels), reversals + 1
            # This is dear, so it waits for a linearisation that is trusted, and ends once it rests.
            if not has_aspects and chosen.noise > trusted * (1 + 1e-9):
                flattened, chosen = evidence.better_aspects(chosen)
                has_aspects, jacobian = flattened is jacobian, flattened
                self._priors = [*jacobian.priors]
        laplace = Laplace(jacobian, chosen.kernels, chosen.noise)
        self._step = GaussNewtonStep(laplace, point, state.dual, data)

        is_final = chosen == earlier and self._needed_rank() == rank
        close = max(_CLOSE, _CLOSE_IN_EACH * math.sqrt(laplace.freedom))
        is_close = state.steps == (0.0,) or self._step.distance < close
        return {  # The keys are part of the checkpoint's format.
            "arrived": [float(is_final and is_close)],
            "move": [0.0] if is_final and is_close else [reversals, *move],
            "choice": chosen.to_list(),
            "sketch": [rank, *guess.to_list()],
        } | self._aspects(has_aspects, sketched)

    def recall(self, point: Point, state: State) -> None:
        rank, *guess = state.memory["sketch"]
        aspects = state.memory.get("aspects", [0.0] + [1.0] * 2 * len(self._priors))[1:]
        both = [each.with_aspect(a) for each, a in zip(2 * self._priors, aspects, strict=True)]
        self._priors = both[len(self._priors) :]
        jacobian, data = self._linearize(point, Hyperparameters.from_list(guess), int(rank))
        self._priors = both[: len(self._priors)]
        jacobian = replace(jacobian, priors=self._priors)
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

    def _aspects(self, are_settled: bool, sketched: list[Prior]) -> dict[str, list[float]]:
        """For the memory: whether they are settled, those chosen, and those of the projection."""
        aspects = [each.covariance.aspect for each in (*self._priors, *sketched)]
        is_layered = any(each.is_layered for each in self._priors)
        return {"aspects": [float(are_settled), *aspects]} if is_layered else {}

    def _needed_rank(self) -> int:
        """The number of combinations of the readings that the posterior needs. It never falls."""
        laplace = self.laplace()
        rank, needed = laplace.jacobian.count, _OVERSAMPLING * laplace.freedom
        if needed <= rank:
            return rank
        if self.whitened.assumptions.has_matrix:
            # The dense algebra is then all the cost, so the rank grows only while signal is missed.
            missed, least = (
                laplace.jacobian.missed[-_INCREMENT:],
                _LEAST_OVERSAMPLING * laplace.freedom,
            )
            allowed = _MISSED * self.whitened.count * laplace.noise**2
            if least <= rank and missed.size and missed.mean() <= allowed:
                return rank
            needed = max(least, rank + _INCREMENT)
        return min((math.ceil(needed / _INCREMENT) + 1) * _INCREMENT, self._highest_rank)

    def _linearize(
        self, point: Point, guess: Hyperparameters, rank: int
    ) -> tuple[ProjectedJacobian, Array]:
        """The Jacobian, and the readings that departures from the priors' means have to explain."""
        whitened, priors = self.whitened, self._priors
        data = linearised_data(whitened, priors, point)
        return ProjectedJacobian.of_fields(whitened, priors, point, guess.kernels, rank), data
