"""A well in the equation of a head."""

from typing import Self

from pydantic import model_validator

from femsesop.case.schema._values import AXES, CaseSection, ModelFormula, Positive, symbols_in
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import Number


class WellSection(CaseSection):
    """A well with one water level along its screen. The mesh is made to fit it.

    A pump is a point source at its centre, and a sensor there reads the level.
    """

    name: str | None = None
    """The cell tag of its inside, by default `"well 1"`, `"well 2"` and so on."""
    radius: Positive
    """The radius of its screen."""
    at: list[Number] | None = None
    """Its centre in a plan view. In an axisymmetric section the well is the axis, x = 0."""
    screen: list[Number] | None = None
    """The two ends of the screen in a 2D section, by default the whole height."""
    casing_radius: ModelFormula = Formula(0)
    """The radius where the level moves, which gives the storage π r². This and the next two keys
    may use unknown constants."""
    skin: ModelFormula = Formula(0)
    """The skin factor s ≥ 0. A flow Q loses the head s Q / (2π T) in the screen."""
    slug: ModelFormula = Formula(0)
    """How far the level is raised at the start. It is negative for a bail test."""

    @property
    def formulas(self) -> dict[str, Formula]:
        """Its hydraulic properties, by key."""
        return {"casing_radius": self.casing_radius, "skin": self.skin, "slug": self.slug}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, formula in self.formulas.items():
            if not formula.variables.isdisjoint(AXES):
                raise ValueError(f"{key} is one number for the whole well, so it cannot use x or y")
        if "t" in symbols_in(self.slug) or type(self.slug) is not Formula:
            raise ValueError("slug is the rise at the start, so it cannot change with time")
        return self
