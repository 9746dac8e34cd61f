"""The default method's loop: from one iterate to the next."""

from dataclasses import dataclass, replace

from femsesop.core._problem import Evaluator, Point
from femsesop.core.methods._gauss_newton import NoDescentError
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive import _noise_checks as noise_checks
from femsesop.core.methods.adaptive import _step_control as control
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
        """One accepted step, as ``docs/method.md`` describes it."""
        model, memory = here.model, here.memory
        if control.has_settled(memory.residuals, memory.targets.target):
            raise _stalled(here, "the latest steps have hardly lowered it")
        search = Search(model, memory.targets, self.stopping, first=not here.state.steps)
        try:
            outcome, _ = control.CONTROL.search(search, memory.reduction)
        except NoDescentError as error:
            raise _stalled(here, str(error)) from error
        assert outcome is not None
        keep = outcome.is_nearly_linear and outcome.width <= model.narrowest
        functionals, normals = model.reusable_directions(keep)
        state = replace(
            here.state,
            iteration=here.state.iteration + 1,
            x=outcome.point.x,
            dual=model.dual(outcome.fit),
            residual=outcome.point.norm,
            steps=tuple(outcome.fit.t),
            width=outcome.width,
            level=model.level - search.is_too_coarse,
            normals=normals,
            functionals=functionals,
        )
        memory = replace(memory, reduction=outcome.next_reduction())
        nonlinearity = outcome.error * model.point.norm
        if self.run.problem.noise == "auto" and memory.targets.are_refuted(nonlinearity):
            target = self.stopping.target(self.run, 0.0, outcome.point.norm)
            memory = replace(memory, targets=Targets.stated(0.0, target))
        return self.arrive(outcome.point, state, memory)

    def begin(self) -> Iterate:
        """The initial value."""
        run, problem = self.run, self.run.problem
        point = run.at(problem.initial)
        noise = 0.0 if problem.noise == "auto" else problem.noise
        targets = Targets.stated(noise, self.stopping.target(run, noise, point.norm))
        state = replace(State.first(run, point, noise, targets.target), level=len(problem.coarse))
        return self.arrive(point, state, Memory(targets, control.FIRST_REDUCTION))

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
        return self.arrive(point, state, Memory(targets, control.FIRST_REDUCTION, shift=shift))

    def arrive(self, point: Point, state: State, memory: Memory) -> Iterate:
        """The iterate at this point, with the targets that its residual calls for."""
        model = LocalModel(self.run, point, state, self.capacity, self.kaczmarz)
        targets = noise_checks.updated(memory.targets, model, memory.reduction, self.stopping)
        residuals = (*memory.residuals[-control.WINDOW :], point.norm)
        memory = replace(memory, targets=targets, residuals=residuals)
        state = replace(state, noise=targets.noise, target=targets.target, memory=memory.stored())
        return Iterate(state, memory, model)


def _stalled(here: Iterate, cause: str) -> Stalled:
    return Stalled(
        "stalled",
        f"The residual is {here.state.residual:.3g}, above the target of {here.state.target:.3g}, "
        f"and {cause}. Check the noise level, the model and the bounds.",
    )
