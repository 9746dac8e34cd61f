"""The equations of a case on one mesh."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import ufl

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._pde import BoundarySection, Source
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._evolution import Evolution, time_axis
from femsesop.case.translation._guess import first_state
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._surface import check_conditions
from femsesop.case.translation._terms import check_definitions, equation_terms, pde_terms
from femsesop.case.translation._timeline import CaseTimes
from femsesop.case.translation._unknowns import build_unknown, unknown_value
from femsesop.case.translation._values import at_key, naming
from femsesop.case.translation._variants import Variants
from femsesop.case.translation._wells import equation_wells
from femsesop.fem.definition._conditions import PlaneWave
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.harmonic._measurements import real_form
from femsesop.problems import EquationSystem
from femsesop.problems._calculus import shape_of
from femsesop.problems._diffusion import needs_mean


class CaseModel:
    """A case's model, and what each experiment changes in it.

    Args:
        case: The case.
        domain: The mesh.
        timeline: What the case's tables say over time, if it has a [time].
        at_truth: Whether the unknowns hold their true values, to simulate data.
        level: How often the mesh was refined for that. Histories follow, and the steps are free.

    Attributes:
        domain: The mesh.
        surface: The same, but its facets never include an axis of symmetry.
        timeline: As given.
        homes: The mesh of each unknown, by its name. For a history it is an axis of time.
        system: The states and their equations.
        state: The Function that holds them all.
        scope: What the names in formulas stand for.
        is_axisymmetric: Whether the mesh is a section of a body of revolution.
        inflows: For each state, and the tags of each Neumann or Robin condition, its flux·n.
        model: The model.
        listed_sources: Those that tables have named so far, by their kind and place.
        settings: For each experiment's name, the ``given`` and ``sources`` of its measurements.
    """

    def __init__(
        self,
        case: Case,
        domain: fs.Domain,
        timeline: CaseTimes | None,
        *,
        at_truth: bool = False,
        level: int = 0,
    ) -> None:
        self._case, self.domain, self.is_axisymmetric = case, domain, case.is_axisymmetric
        self.system = system = EquationSystem(
            domain,
            {each.state: each.degree for each in case.equations},
            vectors=[each.state for each in case.equations if each.is_vector],
            transient=bool(timeline or case.modes),
            harmonic=case.frequency.convention if case.frequency else False,
            axisymmetric=self.is_axisymmetric,
        )
        self.state, self.surface = system.state, system.domain
        check_conditions(case, self.surface)
        self.timeline, self.homes = timeline, {each.name: domain for each in case.unknowns}
        histories = [each for each in case.unknowns if each.kind == "history"]
        if timeline:
            self.homes |= {each.name: time_axis(each, timeline, level) for each in histories}
        unknowns = [
            fs.Unknown(unknown_value(case, each, "truth", self.homes[each.name]), name=each.name)
            if at_truth
            else build_unknown(case, each, self.homes[each.name])
            for each in case.unknowns
        ]
        self._unknowns = {str(each.name): each.function for each in unknowns}
        sought = {each.name: self._unknowns[each.name] for each in histories}
        evolution = Evolution(system, timeline, sought) if timeline else None
        changing = evolution.constants if evolution else {}
        self._unknowns |= {name: changing[name] for name in sought}
        self.scope = Scope(system, self._unknowns, changing)
        for name, field in case.fields.items():
            with at_key(case, "define", name):
                self.scope.offer({name: self.scope.anywhere(field, name)})
        check_definitions(case, self.scope)
        self._variants = Variants(self.scope, case.experiments)
        self.inflows: dict[str, dict[tuple[str, ...], Any]] = {name: {} for name in case.states}
        self.model = self._model(unknowns, evolution, level)
        self._sources: dict[tuple[Any, ...], fs.PointSource] = {}
        self.listed_sources: dict[tuple[Any, ...], Any] = {}
        self.settings: dict[str, dict[str, Any]] = {
            place: {
                "given": self._variants.given[place],
                "sources": list(map(self._source, each.sources(case.sources))),
            }
            for place, each in case.experiments.items()
        }
        for place, experiment in case.experiments.items():
            if wave := experiment.plane_wave:
                with naming(f"{place} plane_wave"):
                    amplitude = self.scope.symbolic(wave.amplitude)
                    self.settings[place]["sources"].append(PlaneWave(wave.direction, amplitude))

    def held(self, state: str | None, component: int | None = None) -> list[str]:
        """The tags on which a state, or a component of it, has a Dirichlet condition."""
        own = (each for each in self._case.conditions if each.state == state)
        return [tag for each in own if each.holds(component) for tag in each.on]

    def weighted(self, integrand: Any) -> Any:
        """What to integrate over the mesh for an integral over the body."""
        return integrand * self.system.weight

    def depends_on_unknowns(self, form: Any) -> bool:
        """Whether a form holds an unknown or the state."""
        return not inputs_of(form).isdisjoint([self.state, *self._unknowns.values()])

    def observed(self, quantity: Formula) -> Any:
        """A formula as an observation takes it."""
        time = self.model.time
        if time and time.acceleration is None and "dtt" in quantity.operators:
            raise fs.InputError("dtt(...) can be measured only if an equation holds it")
        with naming(quantity.origin) if quantity.origin else nullcontext():
            return self.scope.observed(quantity)

    def _model(
        self, unknowns: list[fs.Unknown], evolution: Evolution | None, level: int
    ) -> fs.Model:
        case, scope, system = self._case, self.scope, self.system
        starts = [self._start(k, evolution) for k in range(len(case.equations))]
        if case.equation:
            terms = equation_terms(case, scope, self._variants)
        else:
            terms = [pde_terms(case, scope, self._variants)]
        for k, (name, each) in enumerate(zip(case.states, terms, strict=True)):
            conditions = self._conditions(k)
            conditions["wells"] = equation_wells(case, k, scope)
            with at_key(case, *case.keys_of(k)):
                system.equation(name, each.flux, each.source, **conditions, **starts[k])
        with naming("[[equation]]" if case.equation else "[pde]"):
            time = None
            if evolution and case.time:
                time = evolution.time(case.time, None if level else case.time.steps)
            mean = next((each.state for each in case.equation if each.zero_mean), None)
            if case.modes:
                mean = None  # Rigid motions are left out in any case.
            elif not (
                case.equation or case.frequency or conditions["dirichlet"] or conditions["robin"]
            ):
                c, f = terms[0].quantities.values()
                mean = (
                    "u"
                    if needs_mean(self.state, time, c, [f, *self.inflows["u"].values()])
                    else None
                )
            if case.modes and not system.has_inertia:
                raise fs.InputError(
                    "[modes] needs a second time derivative: a solid's density, or a source such "
                    'as "-dtt(u)"'
                )
            model = system.model(
                unknowns, time=time, zero_mean=mean, petsc_options=case.petsc_options
            )
            if case.frequency:
                real_form(model)  # What it refuses is the fault of these sections.
            return model

    def _start(self, index: int, evolution: Evolution | None) -> dict[str, Any]:
        """An equation's initial values. Without any, its state gets a guess."""
        case, section = self._case, self._case.equations[index]
        if evolution and case.time and case.time.initial != "steady":
            fields: dict[str, Any] = {"initial": (("time",), case.time.initial)}
            for key in section.given(["initial_rate", "initial"]):
                fields[key] = case.keys_of(index), getattr(section, key)
            values = {}
            for key, (keys, field) in reversed(fields.items()):
                with at_key(case, *keys, key):
                    values[key] = evolution.initial(field, self.scope, section.state)
            return values
        is_guessed = (case.equation or case.roles.is_nonlinear) and not case.frequency
        if is_guessed and not section.is_vector:
            self.system.function(section.state).interpolate(first_state(case, index, self.scope))
        return {}

    def _source(self, source: Source) -> fs.PointSource:
        """Experiments with the same sources share them, and so their run through time."""
        system, name = self.system, str(source.state)
        with naming(f"the source at {source.place}"):
            if len(source.at) != system.dimension:
                raise fs.InputError(
                    f"the mesh is {system.dimension}D, so `at` needs as many coordinates"
                )
            at = [self.scope.anywhere(c, "at") if isinstance(c, Formula) else c for c in source.at]
            position = dict(zip("xyz", at, strict=False))
            rate = system.shaped(
                self.scope.symbolic(source.rate, **position), system[name], "its rate"
            )
            made = system.acting_on(name, fs.PointSource(at, rate))
        return self._sources.setdefault((name, *source.at, source.rate), made)

    def _conditions(self, index: int) -> dict[str, Any]:
        """The arguments of ``EquationSystem.equation``."""
        case, section = self._case, self._case.equations[index]
        changes = {
            (place, each.on): each
            for place, experiment in case.experiments.items()
            for each in experiment.boundary
            if each.state == section.state
        }
        stated = [each.on for each in section.boundary]
        added = dict.fromkeys(on for _, on in changes if on not in stated)
        insulated = [BoundarySection.model_construct(on=on, neumann=Formula(0)) for on in added]
        terms: dict[str, Any] = {"dirichlet": {}, "neumann": {}, "robin": {}, "storage": {}}
        for k, condition in enumerate([*section.boundary, *insulated]):
            others = {place: each for (place, on), each in changes.items() if on == condition.on}
            with at_key(case, *case.keys_of(index), "boundary", k):
                for kind, value in self._condition(section.state, condition, others).items():
                    terms[kind][condition.on] = value
        if absorbing := [tag for each in section.boundary if each.absorbing for tag in each.on]:
            terms["absorbing"] = tuple(absorbing)
        return terms

    def _condition(
        self, name: str, condition: BoundarySection, others: Mapping[str, BoundarySection]
    ) -> dict[str, Any]:
        state, on = self.system[name], condition.on
        terms: dict[str, Any] = {}

        def value(key: str, like: Any = state) -> Any:
            if key not in condition.formulas:
                return None
            own = {place: each.formulas[key] for place, each in others.items()}
            return self._variants.input(key, condition.formulas[key], own, on, like)

        if isinstance(condition.dirichlet, list):
            if (size := len(condition.dirichlet),) != state.ufl_shape:
                raise fs.InputError(
                    f"dirichlet has {size} components, but {name} is {shape_of(state)}"
                )
            terms["dirichlet"] = [value(f"dirichlet[{k}]", state[0]) for k in range(size)]
        elif condition.dirichlet is not None:
            terms["dirichlet"] = value("dirichlet")
        if condition.neumann is not None:
            self.inflows[name][on] = terms["neumann"] = value("neumann")
        if condition.robin:
            transfer, ambient = value("robin.coefficient", None), value("robin.ambient")
            if getattr(transfer, "ufl_shape", ()):
                self.system.shaped(transfer, ufl.outer(state, state), "robin.coefficient")
            terms["robin"], terms["neumann"] = (transfer, ambient), value("robin.value")
            self.inflows[name][on] = terms["neumann"] + transfer * (ambient - state)
        if condition.storage is not None:
            terms["storage"] = value("storage", None)
            stored = terms["storage"] * self.system.dt(state)
            self.inflows[name][on] = self.inflows[name].get(on, 0) - stored
        return terms
