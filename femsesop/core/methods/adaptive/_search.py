"""The search for a trial step that its mesh can deliver, and that does not fit noise."""

import math

from femsesop.core.methods._gauss_newton import Descent, Step
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._local_model import LocalModel
from femsesop.core.methods.adaptive._logarithm import is_too_long
from femsesop.core.methods.adaptive._noise_checks import cross_validated, only_noise
from femsesop.core.methods.adaptive._step_control import Outcome, falls_short
from femsesop.core.methods.adaptive._targets import Goal, Targets

# The directions of the trial step at the start, and those without progress before a fit ends.
_TRIAL_DIRECTIONS, _PATIENCE = 8, 20
# A first step may set out to remove this much even if the trial step did not.
_SAFE_REDUCTION = 0.5
# A smaller reduction is lost in the rounding of the width.
_ROUNDING = 1e-12


class Search(Descent[Outcome]):
    """Proposes steps from one iterate.

    Args:
        model: The linear model there.
        targets: Where the run is to end.
        stopping: The user's settings.
        first: Whether no step has yet shown how linear F is.

    Attributes:
        is_too_coarse: Whether the mesh spoilt the prediction of the latest step.
    """

    def __init__(
        self, model: LocalModel, targets: Targets, stopping: Stopping, first: bool
    ) -> None:
        self._model, self._targets, self._stopping, self._first = model, targets, stopping, first
        self._validated: dict[int, Targets] = {}  # by the mesh's level
        self._reduction, self.is_too_coarse = 1.0, False

    def step(self, radius: float) -> Step[Outcome]:
        """The radius is the largest reduction. Raises ``Stalled`` if only noise is left to fit."""
        model, run, old = self._model, self._model.run, self._model.point
        reduction = min(radius, self._reduction)
        trial, goal = self._fit(reduction)
        while is_too_long(run, trial.z - old.x) and reduction > _ROUNDING:
            reduction = (1 - goal.width / old.norm) / 2
            trial, goal = self._fit(reduction)
        self._reduction, self.is_too_coarse = 1 - goal.width / old.norm, False
        predicted = 1 - trial.norm / old.norm

        def evaluate() -> tuple[Outcome | None, float]:
            if falls_short(old, trial, goal):
                return None, 0.0
            new = run.at(trial.z)
            actual = 1 - new.norm / old.norm
            error = run.Y.norm(new.residual - trial.residual) / old.norm
            self.is_too_coarse = model.is_too_coarse(trial, new, actual / predicted)
            outcome = Outcome(trial, new, goal.width, self._reduction, predicted, error)
            # A step that meets the stopping rule is taken, whatever was predicted.
            return outcome, math.inf if new.norm <= self._targets.target else actual

        return Step(self._reduction, predicted, evaluate)

    def revise(self) -> bool:
        """Go to a finer mesh, if this one was at fault."""
        if self.is_too_coarse:
            self._model.refine()
        return self.is_too_coarse

    def _fit(self, reduction: float) -> tuple[Fit, Goal]:
        model, residual = self._model, self._model.point.norm
        if self._first:
            # A long fit would probably be wasted.
            self._first, goal = False, self._targets.goal(residual, reduction)
            trial = model.fit(goal, _TRIAL_DIRECTIONS, most=_TRIAL_DIRECTIONS)
            if trial.norm <= goal.residual and not trial.steep:
                model.narrowest = goal.width
                return trial, goal
            reduction = min(reduction, max(1 - trial.norm / residual, _SAFE_REDUCTION))
        while True:
            targets = self._validated.get(model.level, self._targets)
            if residual <= targets.target and model.level:
                model.refine()
                continue
            if residual <= targets.target:
                raise only_noise(self._targets, residual, targets.noise)
            goal = targets.goal(residual, reduction)
            model.narrowest = min(model.narrowest, goal.width)
            trial = model.fit(goal, _PATIENCE)
            missed = trial.norm > goal.residual
            if missed and model.level:
                model.refine()
            elif (missed or trial.steep) and self._may_cross_validate():
                targets = cross_validated(self._targets, model, goal, self._stopping.tau)
                self._validated[model.level] = targets
                if not missed and targets.floor <= goal.width:
                    return trial, goal
            else:
                return trial, goal

    def _may_cross_validate(self) -> bool:
        done = self._targets.are_final or self._model.level in self._validated
        return not done and self._stopping.tolerance is None
