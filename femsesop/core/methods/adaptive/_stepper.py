"""The default method's loop: from one iterate to the next."""

from dataclasses import dataclass, replace

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive import _noise_checks as noise_checks
from femsesop.core.methods.adaptive import _step_control as control
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._local_model import LocalModel
from femsesop.core.methods.adaptive._logarithm import fit_shift
from femsesop.core.methods.adaptive._memory import Memory
from femsesop.core.methods.adaptive._search import Search
from femsesop.core.methods.adaptive._targets import Targets


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state, with its memory in typed form and the linear model of F there."""

    state: State
    memory: Memory
    model: LocalModel


@dataclass(frozen=True)
class Stepper:
    """Makes each iterate of one run from the one before."""

    run: Evaluator
    stopping: Stopping
    capacity: int
    kaczmarz: bool

    def step(self, here: Iterate) -> Iterate:
        """One accepted step. The numbers are those of the steps in ``docs/method.md``."""
        run, model, point = self.run, here.model, here.model.point
        targets, reach = here.memory.targets, here.memory.reach
        if control.has_settled(here.memory.residuals, targets.target):
            raise _stalled(here, "the latest steps have hardly lowered it")
        search = Search(model, targets, self.stopping, first=not here.state.steps)
        failure = "no step lowers it"
        while reach > control.SHORTEST_REACH:
            # 1-5. Choose the width, and project onto ever more stripes.
            trial, goal = search.propose(reach)
            reach = 1 - goal.width / point.norm
            if control.falls_short(point, trial, goal):
                reach /= 2
                continue
            # 6. Evaluate F there, and accept the step or shorten it.
            try:
                new = run.at(trial.z)
            except EvaluationError as error:
                reach, failure = reach / 2, str(error)
                continue
            outcome = control.Outcome.of(run.Y, point, trial, new, reach)
            too_coarse = model.is_too_coarse(trial, new, outcome.achieved)
            if outcome.is_acceptable or new.norm <= targets.target:
                # 7. The observed error sets the next reach.
                keep = outcome.is_nearly_linear and goal.width <= model.narrowest
                state = _advanced(here, trial, new, goal.width, keep, model.level - too_coarse)
                return self.arrive(new, state, replace(here.memory, reach=outcome.next_reach()))
            if too_coarse:
                model.refine()
            else:
                reach /= 2
        raise _stalled(here, failure)

    def begin(self) -> Iterate:
        """The initial value."""
        run, problem = self.run, self.run.problem
        point = run.at(problem.initial)
        noise = 0.0 if problem.noise == "auto" else problem.noise
        targets = Targets.stated(noise, self.stopping.target(run, noise, point.norm))
        state = replace(State.first(run, point, noise, targets.target), level=len(problem.coarse))
        return self.arrive(point, state, Memory(targets, control.FIRST_REACH))

    def resume(self, state: State) -> Iterate:
        """The iterate that a checkpoint holds."""
        run, memory = self.run, Memory.from_stored(state.memory)
        if run.problem.logarithm is not None:
            run.origin = run.origin + memory.shift * run.problem.logarithm
        model = LocalModel(run, run.at(state.x), state, self.capacity, self.kaczmarz)
        return Iterate(state, memory, model)

    def shift(self, here: Iterate) -> Iterate | None:
        """A new start, if the unknown is a logarithm that is far off by a constant."""
        run, targets = self.run, here.memory.targets
        shift, point = fit_shift(run, here.model.point, here.model.derivative, targets.noise)
        if not shift:
            return None
        run.origin = point.x
        state = State.first(run, point, targets.noise, targets.target)
        state = replace(state, iteration=1, level=here.state.level)
        return self.arrive(point, state, Memory(targets, control.FIRST_REACH, shift=shift))

    def arrive(self, point: Point, state: State, memory: Memory) -> Iterate:
        """The iterate at this point, with the targets that its residual calls for."""
        model = LocalModel(self.run, point, state, self.capacity, self.kaczmarz)
        targets = noise_checks.updated(memory.targets, model, memory.reach, self.stopping)
        residuals = (*memory.residuals[-control.WINDOW :], point.norm)
        memory = replace(memory, targets=targets, residuals=residuals)
        state = replace(state, noise=targets.noise, target=targets.target, memory=memory.stored())
        return Iterate(state, memory, model)


def _advanced(here: Iterate, trial: Fit, new: Point, width: float, keep: bool, level: int) -> State:
    """The state after an accepted step; ``keep`` hands its directions down to the next."""
    functionals, normals = here.model.legacy(keep)
    return replace(
        here.state,
        iteration=here.state.iteration + 1,
        x=new.x,
        dual=here.model.dual(trial),
        residual=new.norm,
        steps=tuple(trial.t),
        width=width,
        level=level,
        normals=normals,
        functionals=functionals,
    )


def _stalled(here: Iterate, cause: str) -> Stalled:
    return Stalled(
        "stalled",
        f"The residual is {here.state.residual:.3g}, above the target of {here.state.target:.3g}, "
        f"and {cause}. Check the noise level, the model and the bounds.",
    )
