"""The flux and the source that [pde] and [[equation]] state."""

from typing import Any

import ufl

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._conductivity import conductivity_matrix, is_anisotropic
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._values import at_key
from femsesop.case.translation._variants import Variants
from femsesop.problems import FluxAndSource, elasticity, transport


def pde_terms(case: Case, scope: Scope, variants: Variants) -> FluxAndSource:
    """Those of [pde]. Its quantities are the reaction rate c and the source f."""
    pde, system = case.roles.pde, scope.system
    u, size = system["u"], system.dimension
    with at_key(case, "pde", "a"):
        if isinstance(pde.a, list) and is_anisotropic(pde.a):
            a = conductivity_matrix(pde.a, scope, system.domain)
        else:
            a = _positive(scope, pde.a, "a")
        if getattr(a, "ufl_shape", ()):
            system.shaped(a, ufl.Identity(size), "it")
    c, f = (_varied(case, variants, key, own, u) for key, own in [("c", {}), ("f", _own(case))])
    with at_key(case, "pde", "m"):
        if case.modes:
            m = 0.0
        elif pde.m is None or (case.frequency and getattr(pde.m, "constant", None) == 0):
            m = 1.0 if pde.m is None else 0.0
        else:
            m = system.shaped(_positive(scope, pde.m, "m"), u, "it")
    if pde.b is not None and len(pde.b) != size:
        raise fs.InputError(f"[pde] b: give {size} components, not {len(pde.b)}")
    with at_key(case, "pde", "b"):
        b = [system.shaped(scope.expression(part), u, "a component") for part in pde.b or ()] or 0
    source = system.as_expression(f) - system.as_expression(c) * u
    terms = transport(system, "u", velocity=b, diffusion=a, capacity=m, source=source)
    return FluxAndSource(terms.flux, terms.source, {"c": c, "f": f})


def equation_terms(case: Case, scope: Scope, variants: Variants) -> list[FluxAndSource]:
    """Those of each [[equation]]. The scope gains the quantities of ready-made ones."""
    system, solids = scope.system, {}
    for k, section in enumerate(case.equation):
        if section.displacement:
            system.displacements.add(section.state)
        if section.kind == "elasticity":
            keys = _coefficients(case, k, scope)
            with at_key(case, "equation", k):
                if system.identity.ufl_shape != (1, 1) and section.poisson is None:
                    raise fs.InputError('kind = "elasticity" needs poisson')
                solids[k] = elasticity(system, section.state, **keys)
            scope.offer(solids[k].quantities)
    check_definitions(case, scope)
    result = []
    for k, section in enumerate(case.equation):
        state, solid = system[section.state], solids.get(k, FluxAndSource(0, 0))
        with at_key(case, "equation", k, "flux"):
            flux = system.shaped(scope.symbolic(section.flux), system.grad(state), "it")
        with at_key(case, "equation", k, "source"):
            formulas = (each for each in section.source if isinstance(each, Formula))
            terms = (system.shaped(scope.symbolic(each), state, "it") for each in formulas)
            source = sum(terms, ufl.zero(*state.ufl_shape))
        if own := _own(case):
            source += system.shaped(variants.input("f", Formula(0), own, like=state), state, "f")
        if section.kind == "transport":
            keys = _coefficients(case, k, scope)
            with at_key(case, "equation", k):
                result.append(transport(system, section.state, source=source, **keys))
        else:
            result.append(FluxAndSource(solid.flux + flux, solid.source + source))
    return result


def check_definitions(case: Case, scope: Scope) -> None:
    """Blame a definition itself for its fault, if the scope has all that it uses."""
    for name, value in case.define.items():
        if isinstance(value, Formula) and scope.knows(value):
            with at_key(case, "define", name):
                scope.symbolic(value)


def _varied(case: Case, variants: Variants, key: str, own: dict[str, Any], like: Any) -> Any:
    try:
        return variants.input(key, getattr(case.roles.pde, key), own, like=like)
    except fs.InputError as error:  # It names the key, and any experiment that has its own value.
        section = "[pde]" if own else case.place_in_file("pde", key).removesuffix(f" {key}")
        raise fs.InputError(f"{section} {error}") from error


def _own(case: Case) -> dict[str, Any]:
    return {place: each.f for place, each in case.experiments.items() if each.f}


def _coefficients(case: Case, index: int, scope: Scope) -> dict[str, Any]:
    keys = case.equation[index].coefficients
    for key, value in keys.items():
        if not isinstance(value, str | bool):
            with at_key(case, "equation", index, key):
                keys[key] = scope.anywhere(value, key)
    return keys


def _positive(scope: Scope, field: Any, name: str) -> Any:
    if not isinstance(field, Formula) or field.constant is None:
        return scope.expression(field, name=name, positive=True)
    if field.constant <= 0:
        raise fs.InputError(f"it must be positive, not {field.constant:g}")
    return field.constant
