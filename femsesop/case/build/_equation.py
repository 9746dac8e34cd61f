"""The built-in equation of a case on one mesh."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import ufl

import femsesop as fs
from femsesop.case.build._conductivity import conductivity_matrix, is_anisotropic
from femsesop.case.build._evolution import Evolution, time_axis
from femsesop.case.build._guess import first_state
from femsesop.case.build._scope import Scope, Site
from femsesop.case.build._surface import check_conditions
from femsesop.case.build._timeline import Timeline
from femsesop.case.build._unknowns import build_unknown, unknown_value
from femsesop.case.build._values import naming
from femsesop.case.schema._case import Case
from femsesop.case.schema._pde import Source
from femsesop.case.schema._values import FieldValue, symbols_in
from femsesop.case.syntax._formula import Formula
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.problems._calculus import Calculus
from femsesop.problems._diffusion import diffusion_model
from femsesop.problems._revolved import Revolved


class Equation:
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
        state: u.
        scope: What the names in formulas stand for.
        is_axisymmetric: Whether the mesh is a section of a body of revolution.
        held: The tags that have a Dirichlet condition.
        inflows: For the tags of each other condition, what it makes of ``a ∂u/∂n``.
        model: The model.
        settings: For each experiment's name, the ``given`` and ``sources`` of its measurements.
    """

    def __init__(
        self,
        case: Case,
        domain: fs.Domain,
        timeline: Timeline | None,
        *,
        at_truth: bool = False,
        level: int = 0,
    ) -> None:
        self._case, self.domain, self.is_axisymmetric = case, domain, case.pde.axisymmetric
        space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", case.pde.degree))
        self.state = dolfinx.fem.Function(space, name="u")
        self.surface = Revolved(domain) if self.is_axisymmetric else domain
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
        evolution = Evolution(self.state, timeline, sought) if timeline else None
        changing = evolution.constants if evolution else {}
        self._unknowns |= {name: changing[name] for name in sought}
        self.scope = Scope(self.surface, self.state, self._unknowns | changing)
        time = self._start(evolution, level)
        self._sources: dict[tuple[Any, ...], fs.PointSource] = {}
        self.settings: dict[str, dict[str, Any]] = {
            place: {"given": {}, "sources": list(map(self._source, each.sources(case.pde)))}
            for place, each in case.experiments.items()
        }
        self.held: list[str] = []
        self.inflows: dict[tuple[str, ...], Any] = {}
        terms = self._coefficients() | self._conditions()
        with naming("[pde]"):
            self.model = diffusion_model(
                self.surface,
                self.state,
                unknowns,
                **terms,
                time=time,
                axisymmetric=self.is_axisymmetric,
                petsc_options=case.petsc_options,
            )

    def weighted(self, integrand: Any) -> Any:
        """What to integrate over the mesh for an integral over the body."""
        return integrand * Calculus(self.domain, self.is_axisymmetric).weight

    def depends_on_unknowns(self, form: Any) -> bool:
        """Whether a form holds an unknown or the state."""
        return not inputs_of(form).isdisjoint([self.state, *self._unknowns.values()])

    def _start(self, evolution: Evolution | None, level: int) -> fs.Time | None:
        """The model's time, if it has one. The state gets values to begin with."""
        case, space, time = self._case, self.state.function_space, None
        if evolution and case.time:
            if case.time.initial != "steady":
                first = evolution.first_state(case.time, self.scope, self.domain)
                self.state.x.array[:] = first.x.array
            time = evolution.time(case.time, self.scope, None if level else case.time.steps)
        if case.roles.is_nonlinear and (time is None or isinstance(time.initial, str)):
            self.state.x.array[:] = first_state(case, self.scope, self.domain, space)
        return time

    def _source(self, source: Source) -> fs.PointSource:
        """Experiments with the same sources share them, and so their run through time."""
        dimension = self.domain.mesh.geometry.dim
        with naming(f"the source at {source.at}"):
            if len(source.at) != dimension:
                raise fs.InputError(f"the mesh is {dimension}D, so `at` needs as many coordinates")
            position = dict(zip("xyz", source.at, strict=False))
            made = fs.PointSource(source.at, self.scope.symbolic(source.rate, **position))
        return self._sources.setdefault((*source.at, source.rate), made)

    def _coefficients(self) -> dict[str, Any]:
        pde = self._case.roles.pde
        sources = {place: each.f for place, each in self._case.experiments.items() if each.f}
        terms = {
            "a": self._conductivity(pde.a),
            "c": self._input("[pde]", "c", pde.c, {}),
            "f": self._input("[pde]", "f", pde.f, sources),
        }
        if pde.m is not None:
            with naming("[pde] m"):
                terms["m"] = self._positive(pde.m, "m")
        if pde.b is not None:
            if len(pde.b) != (dimension := self.domain.mesh.geometry.dim):
                raise fs.InputError(f"[pde] b: give {dimension} components, not {len(pde.b)}")
            with naming("[pde] b"):
                terms["b"] = ufl.as_vector([self.scope.expression(part) for part in pde.b])
        return terms

    def _conductivity(self, a: Any) -> Any:
        with naming("[pde] a"):
            if is_anisotropic(a):
                return conductivity_matrix(a, self.scope, self.domain)
            return self._positive(a, "a")

    def _positive(self, field: Any, name: str) -> Any:
        if (number := _constant(field)) is None:
            return self.scope.expression(field, name=name, positive=True)
        if number <= 0:
            raise fs.InputError(f"it must be positive, not {number:g}")
        return number

    def _conditions(self) -> dict[str, Any]:
        stated = {each.on: each.formulas for each in self._case.pde.boundary}
        changes = {
            (place, each.on): each.formulas
            for place, experiment in self._case.experiments.items()
            for each in experiment.boundary
        }
        for _, on in changes:
            stated.setdefault(on, {"neumann": Formula(0)})
        terms: dict[str, Any] = {"dirichlet": {}, "neumann": {}, "robin": {}}
        for on, formulas in stated.items():
            values = {}
            for key, formula in formulas.items():
                others = {place: own[key] for (place, tags), own in changes.items() if tags == on}
                values[key] = self._input("[[pde.boundary]]", key, formula, others, on)
            if "dirichlet" in values:
                terms["dirichlet"][on] = values["dirichlet"]
                self.held += on
            elif "neumann" in values:
                self.inflows[on] = terms["neumann"][on] = values["neumann"]
            else:
                transfer, ambient = values["robin.coefficient"], values["robin.ambient"]
                terms["robin"][on], terms["neumann"][on] = (
                    (transfer, ambient),
                    values["robin.value"],
                )
                self.inflows[on] = values["robin.value"] + transfer * (ambient - self.state)
        return terms

    def _input(
        self, section: str, key: str, usual: Any, others: Mapping[str, Any], site: Site = None
    ) -> Any:
        """What stands in the model for a field that some experiments may replace.

        Each variant that must be UFL is a branch of the expression, and a Constant chooses one.
        """
        fields = {section: usual, **others}
        variants, branches = [], []
        for place, field in fields.items():
            is_cut = key != "dirichlet" and self.scope.is_cut(field, site)
            if (is_cut or symbols_in(field)) and field not in variants:
                variants.append(field)
                with naming(f"{place} {key}"):
                    branches.append(self.scope.expression(field, site))
        if all(field in variants for field in fields.values()):
            result = branches.pop()
        else:
            plain = {k: Formula(0) if field in variants else field for k, field in fields.items()}
            result = self._plain_input(section, key, plain, site)
        if branches:
            numbers = {k: variants.index(f) if f in variants else -1 for k, f in fields.items()}
            choice = dolfinx.fem.Constant(self.domain.mesh, float(numbers[section]))
            for place in others:
                self.settings[place]["given"][choice] = numbers[place]
            for number, branch in enumerate(branches):
                result = ufl.conditional(ufl.eq(choice, number), branch, result)
        return result

    def _plain_input(
        self, section: str, key: str, fields: Mapping[str, FieldValue], site: Site
    ) -> Any:
        """The section's number or Function, which the other places are given theirs in."""
        values: dict[str, Any] = {place: _constant(field) for place, field in fields.items()}
        if None in values.values():
            for place, field in fields.items():
                with naming(f"{place} {key}"):
                    values[place] = self.scope.sampled(field, site, key)
        elif len(fields) > 1:
            values[section] = dolfinx.fem.Constant(self.domain.mesh, values[section])
        usual = values.pop(section)
        for place, value in values.items():
            self.settings[place]["given"][usual] = value
        return usual


def _constant(field: FieldValue) -> float | None:
    return field.constant if isinstance(field, Formula) else None
