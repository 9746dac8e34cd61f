"""The search for a trial step that its mesh can deliver, and that does not fit noise."""

from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._local_model import LocalModel
from femsesop.core.methods.adaptive._logarithm import is_too_long
from femsesop.core.methods.adaptive._noise_checks import probe, vetted
from femsesop.core.methods.adaptive._targets import Goal, Targets

# The directions of a first look, and those without progress before a fit ends.
_SCOUTS, _PATIENCE = 8, 20
# A first step may reach this far even if the first look did not.
_SCOUTED_REACH = 0.5
# A shorter reach is lost in the rounding of the width.
_ROUNDING = 1e-12


class Search:
    """Proposes steps from one iterate.

    Args:
        model: The linear model there.
        targets: Where the run is to end.
        stopping: The user's settings.
        first: Whether no step has yet shown how linear F is.
    """

    def __init__(
        self, model: LocalModel, targets: Targets, stopping: Stopping, first: bool
    ) -> None:
        self._model, self._targets, self._stopping, self._first = model, targets, stopping, first
        self._vetted: dict[int, Targets] = {}  # by the mesh's level

    def propose(self, reach: float) -> tuple[Fit, Goal]:
        """A step of at most this reach, with the goal that it was fitted to.

        Raises:
            Stalled: All that is left of the residual is noise.
        """
        run, point = self._model.run, self._model.point
        trial, goal = self._fit(reach)
        while is_too_long(run, trial.z - point.x) and reach > _ROUNDING:
            reach = (1 - goal.width / point.norm) / 2
            trial, goal = self._fit(reach)
        return trial, goal

    def _fit(self, reach: float) -> tuple[Fit, Goal]:
        model, residual = self._model, self._model.point.norm
        if self._first:
            # A long fit would probably be wasted.
            self._first, goal = False, self._targets.goal(residual, reach)
            trial = model.fit(goal, _SCOUTS, most=_SCOUTS)
            if trial.norm <= goal.residual and not trial.steep:
                model.narrowest = goal.width
                return trial, goal
            reach = min(reach, max(1 - trial.norm / residual, _SCOUTED_REACH))
        while True:
            targets = self._vetted.get(model.level, self._targets)
            if residual <= targets.target and model.level:
                model.refine()
                continue
            if residual <= targets.target:
                return probe(self._targets, model, reach, targets.noise)
            goal = targets.goal(residual, reach)
            model.narrowest = min(model.narrowest, goal.width)
            trial = model.fit(goal, _PATIENCE)
            missed = trial.norm > goal.residual
            if missed and model.level:
                model.refine()
            elif (missed or trial.steep) and self._may_vet():
                targets = vetted(self._targets, model, goal, self._stopping.tau)
                self._vetted[model.level] = targets
                if not missed and targets.floor <= goal.width:
                    return trial, goal
            else:
                return trial, goal

    def _may_vet(self) -> bool:
        done = self._targets.are_final or self._model.level in self._vetted
        return not done and self._stopping.tolerance is None
