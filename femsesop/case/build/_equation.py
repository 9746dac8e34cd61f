"""The built-in equation of a case on one mesh."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

import femsesop as fs
from femsesop.case.syntax._formula import Formula
from femsesop.case.schema._case import Case
from femsesop.case.schema._values import FieldValue
from femsesop.case.build._unknowns import build_unknown, unknown_field
from femsesop.case.build._values import naming, sample
from femsesop.fem.discrete._parallel import anywhere
from femsesop.problems._diffusion import boundary_dofs, diffusion_model, quadrature_degree

type _Sampler = Callable[[FieldValue], dolfinx.fem.Function]


class Equation:
    """A case's model, and what each experiment changes in it.

    Formulas enter the model as Constants and Functions, never as UFL, so that cases which differ
    in their formulas alone share their compiled forms.

    Args:
        case: The case.
        domain: The mesh.
        at_truth: Whether the unknowns hold their true values, to simulate data.

    Attributes:
        domain: The mesh.
        state: u.
        unknowns: The Functions that are sought, by name.
        model: The model.
        givens: For each experiment's name, its ``Measurement.given``.
    """

    def __init__(self, case: Case, domain: fs.Domain, *, at_truth: bool = False) -> None:
        self._case, self.domain = case, domain
        space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", case.pde.degree))
        self.state = dolfinx.fem.Function(space, name="u")
        self.givens: dict[str, dict[Any, Any]] = {place: {} for place in case.experiments}
        _check_boundaries(case, domain)
        if at_truth:
            unknowns = [fs.Unknown(unknown_field(each, "truth", domain)) for each in case.unknowns]
        else:
            unknowns = self._with_priors()
        self.unknowns = {each.function.name: each.function for each in unknowns}
        terms = self._coefficients() | self._conditions()
        with naming("[pde]"):
            self.model = diffusion_model(
                domain, self.state, unknowns, **terms, petsc_options=case.petsc_options
            )

    def _with_priors(self) -> list[fs.Unknown]:
        case, unknowns = self._case, []
        sought = [tag for each in case.pde.boundary if each.is_sought for tag in each.on]
        for section in case.unknowns:
            on = self.domain.ds(sought) if section.name == "robin" else None
            is_a = section.name == "a"
            log = is_a and case.method.name == "adaptive"
            unknowns.append(build_unknown(section, self.domain, positive=is_a, log=log, on=on))
        return unknowns

    def _coefficients(self) -> dict[str, Any]:
        pde, terms = self._case.pde, {}
        sources = {place: each.f for place, each in self._case.experiments.items() if each.f}
        if (a := _constant(pde.a)) is not None and a <= 0:
            raise fs.InputError(f"[pde] a: it must be positive, not {a:g}")
        for name in "acf":
            if name in self.unknowns:
                terms[name] = self.unknowns[name]
            else:
                sampler = partial(self._in_cells, name=name)
                others = sources if name == "f" else {}
                terms[name] = self._input("[pde]", name, getattr(pde, name), others, sampler)
        if pde.b is not None:
            if len(pde.b) != (dimension := self.domain.mesh.geometry.dim):
                raise fs.InputError(f"[pde] b: give {dimension} components, not {len(pde.b)}")
            with naming("[pde] b"):
                terms["b"] = ufl.as_vector([self._in_cells(part, "b") for part in pde.b])
        return terms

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
            sampler, values = partial(self._on_boundary, on=on), {}
            for key, formula in formulas.items():
                others = {place: own[key] for (place, tags), own in changes.items() if tags == on}
                values[key] = self._input("[[pde.boundary]]", key, formula, others, sampler)
            if "robin.value" in values:
                transfer = values.get("robin.coefficient", self.unknowns.get("robin"))
                terms["robin"][on] = transfer, values["robin.ambient"]
                terms["neumann"][on] = values["robin.value"]
            else:
                [(key, value)] = values.items()
                terms[key][on] = value
        return terms

    def _input(
        self,
        section: str,
        key: str,
        usual: FieldValue,
        others: Mapping[str, FieldValue],
        sampler: _Sampler,
    ) -> Any:
        """What stands in the model for a field that some experiments may replace."""
        fields = {section: usual, **others}
        values: dict[str, Any] = {place: _constant(field) for place, field in fields.items()}
        if None in values.values():
            for place, field in fields.items():
                with naming(f"{place} {key}"):
                    values[place] = sampler(field)
        elif others:
            values[section] = dolfinx.fem.Constant(self.domain.mesh, values[section])
        for place in others:
            self.givens[place][values[section]] = values[place]
        return values[section]

    def _in_cells(self, field: FieldValue, name: str) -> dolfinx.fem.Function:
        return sample(field, self._quadrature, self.domain, name, positive=name == "a")

    def _on_boundary(self, field: FieldValue, on: tuple[str, ...]) -> dolfinx.fem.Function:
        space = self.state.function_space
        return sample(field, space, self.domain, nodes=boundary_dofs(self.domain, space, on))

    @cached_property
    def _quadrature(self) -> dolfinx.fem.FunctionSpace:
        """Values at quadrature points neither smear nor overshoot a jump, as interpolants do."""
        mesh, degree = self.domain.mesh, quadrature_degree(self.state.function_space)
        element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
        return dolfinx.fem.functionspace(mesh, element)


def _constant(field: FieldValue) -> float | None:
    return field.constant if isinstance(field, Formula) else None


def _check_boundaries(case: Case, domain: fs.Domain) -> None:
    """Every tag exists, and in no experiment does a facet have two conditions."""

    def locate(place: str, on: tuple[str, ...]) -> tuple[str, np.ndarray]:
        with naming(place):
            return f"{place} (on {', '.join(on)})", domain.facets(on)

    stated = [each.on for each in case.pde.boundary]
    shared = [locate(f"[[pde.boundary]] {k}", on) for k, on in enumerate(stated, 1)]
    for place, experiment in case.experiments.items():
        added = [each.on for each in experiment.boundary if each.on not in stated]
        conditions = shared + [locate(f"{place} boundary", on) for on in added]
        for (first, some), (second, more) in combinations(conditions, 2):
            if anywhere(domain.mesh.comm, np.isin(some, more)):
                raise fs.InputError(f"{first} and {second} overlap. Give each place one condition")
