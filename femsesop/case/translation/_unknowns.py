"""The unknowns of a case, with their prior knowledge."""

import math
from typing import Any

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._unknown import UnknownSection, is_listed, number_in
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._values import naming, require, sample
from femsesop.fem.discrete._inputs import Input, is_field, storage

_LOGARITHMIC = ("a", "m")


def unknown_value(case: Case, section: UnknownSection, key: str, domain: fs.Domain) -> Input:
    """The section's ``initial`` or ``truth``, as a Constant or in the unknown's space.

    The domain of a history is its axis of time.
    """
    positive = case.roles.is_positive(section)
    with naming(_place(case, section, key)):
        value = getattr(section, key)
        if section.kind == "field":
            return sample(value, _space(section, domain), domain, section.name, positive=positive)
        if section.kind == "history":
            return _over_time(value, _space(section, domain), section.name, positive)
        if section.kind == "zones":
            item: Input = _zoned(section, key, domain)
        else:
            item = dolfinx.fem.Constant(domain.mesh, _numbers(section, value))
        if positive:
            _require_positive(item, domain)
        return item


def build_unknown(case: Case, section: UnknownSection, domain: fs.Domain) -> fs.Unknown:
    """An unknown at its initial value."""
    zones = None
    if section.zones:
        with naming(_place(case, section, "zones")):
            zones = {tag: domain.dx(tag) for tag in section.zones}
    item = unknown_value(case, section, "initial", domain)

    def field(key: str, value: Any, partial: bool) -> Any:
        with naming(_place(case, section, key)):
            space, name = item.function_space, section.name
            if value and section.kind == "history":
                return _over_time(value, space, name)
            return sample(value, space, domain, name, partial=partial) if value else None

    def bound(value: Any, absent: float) -> Any:
        if value is None or isinstance(value, float):  # infinite
            return None
        if section.kind == "constant" or is_listed(value):
            return _numbers(section, value)
        function = field("bounds", value, partial=isinstance(value, list))
        function.x.array[np.isnan(function.x.array)] = absent
        return function

    lower, upper = section.bounds or (None, None)
    prior = section.model_dump(include={"scale", "prior", "unit"})
    if section.is_function:
        prior |= section.model_dump(include={"penalty", "norm", "gauge", "length"})
        prior["known"] = field("known", section.known, partial=True)
        prior["background"] = field("background", section.background, partial=False)
    bounds = bound(lower, -math.inf), bound(upper, math.inf)
    by_default = section.name in _LOGARITHMIC and case.method.name == "adaptive"
    log = section.transform == "log" if section.transform else by_default
    least, most = case.roles.valid_range(section)
    with naming(_place(case, section, "")):
        tags = case.roles.boundary_of(section.name) if section.kind == "field" else []
        return fs.Unknown(
            item,
            name=section.name,
            zones=zones,
            bounds=bounds,
            transform="log" if log else None,
            valid=(-math.inf if log else least, most),
            on=domain.ds(tags) if tags else None,
            **prior,
        )


def _place(case: Case, section: UnknownSection, key: str) -> str:
    several = len(case.unknowns) > 1
    return (f"[[unknown]] {section.name}: {key}" if several else f"[unknown] {key}").strip()


def _space(section: UnknownSection, domain: fs.Domain) -> dolfinx.fem.FunctionSpace:
    is_continuous = section.is_function and section.degree
    return dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1) if is_continuous else ("DG", 0))


def _over_time(
    formula: Formula, space: dolfinx.fem.FunctionSpace, name: str, positive: bool = False
) -> dolfinx.fem.Function:
    function, times = dolfinx.fem.Function(space, name=name), space.tabulate_dof_coordinates()[:, 0]
    function.x.array[:] = values = formula.evaluate(t=times)
    is_valid = np.isfinite(values) & (values > (0 if positive else -math.inf))
    if (first := min(space.mesh.comm.allgather(times[~is_valid].min(initial=math.inf)))) < math.inf:
        wanted = "positive" if positive else "finite"
        raise fs.InputError(f"it must be {wanted}, but is not at t = {first:g}")
    return function


def _numbers(section: UnknownSection, value: Any) -> np.ndarray:
    if is_listed(value):
        return np.array([number_in(each) for each in value])
    return np.full(section.length_of_vector or (), number_in(value))


def _zoned(section: UnknownSection, key: str, domain: fs.Domain) -> dolfinx.fem.Function:
    """The stated values in the zones, and the initial ones in all other cells."""
    assert section.zones
    space, value = _space(section, domain), getattr(section, key)
    if is_listed(value):
        function = dolfinx.fem.Function(space, name=section.name)
        function.x.array[:] = np.nan
        for tag, number in zip(section.zones, _numbers(section, value), strict=True):
            function.x.array[space.dofmap.list[domain.cells(tag)]] = number
    else:
        function = sample(value, space, domain, section.name, partial=True)
    if key != "initial":
        others = space.dofmap.list[np.setdiff1d(domain.cells(), domain.cells(section.zones))]
        function.x.array[others] = _zoned(section, "initial", domain).x.array[others]
    gap = "the cells outside the zones need a value too, so write pieces. There is none"
    points, is_given = space.tabulate_dof_coordinates(), np.isfinite(function.x.array)
    require(domain, points, is_given, gap if is_listed(value) else "there is no finite value")
    return function


def _require_positive(item: Input, domain: fs.Domain) -> None:
    is_positive = storage(item) > 0
    if is_field(item):
        points = item.function_space.tabulate_dof_coordinates()
        require(domain, points, is_positive, "it must be positive, but is not")
    elif not np.all(is_positive):
        raise fs.InputError(f"it must be positive, not {item.value.min():g}")
