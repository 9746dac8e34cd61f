"""The unknowns of a case, with their prior knowledge."""

import math
from typing import Any

import dolfinx
import ufl

import femsesop as fs
from femsesop.case.schema._case import UnknownSection
from femsesop.case.build._values import naming, sample


def unknown_field(section: UnknownSection, key: str, domain: fs.Domain) -> dolfinx.fem.Function:
    """The section's ``initial`` or ``truth`` in the unknown's space."""
    element = ("Lagrange", 1) if section.degree else ("DG", 0)
    space = dolfinx.fem.functionspace(domain.mesh, element)
    with naming(f"[unknown] {key}"):
        value = getattr(section, key)
        return sample(value, space, domain, section.name, positive=section.name == "a")


def build_unknown(
    section: UnknownSection,
    domain: fs.Domain,
    *,
    positive: bool,
    log: bool,
    on: ufl.Measure | None = None,
) -> fs.Unknown:
    """An unknown at its initial value.

    Args:
        section: What the case says of it.
        domain: The mesh.
        positive: Whether the model means nothing for other values.
        log: Whether the log transform is the default.
        on: Its boundary, if it lives on one.
    """
    function = unknown_field(section, "initial", domain)

    def field(key: str, value: Any) -> dolfinx.fem.Function | None:
        if not value or isinstance(value, float):  # absent, or an infinite bound
            return None
        with naming(f"[unknown] {key}"):
            space = function.function_space
            return sample(value, space, domain, section.name, partial=key == "known")

    lower, upper = (field("bounds", bound) for bound in section.bounds or (None, None))
    known, background = field("known", section.known), field("background", section.background)
    log = section.transform == "log" if section.transform else log
    with naming("[unknown]"):
        return fs.Unknown(
            function,
            **section.model_dump(include={"penalty", "norm", "gauge", "length", "scale"}),
            bounds=(lower, upper),
            known=known,
            background=background,
            transform="log" if log else None,
            valid=(0.0 if positive and not log else -math.inf, math.inf),
            on=on,
        )
