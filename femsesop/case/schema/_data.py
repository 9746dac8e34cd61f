"""The sections [data] and [[experiment]] of a case file."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field

from femsesop.case.schema._pde import Boundary, Pde
from femsesop.case.schema._values import FIELD_SUFFIXES, Exponent, FieldValue, Section, Tags
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, FormulaField, Integer, Number, formula_in

_COEFFICIENTS = ("a", "c", "f", "robin")
_Quantity = Annotated[Formula, formula_in("u", "ux", "uy", "uz", *_COEFFICIENTS, "x", "y", "z")]
_Points = Annotated[list[list[Number]], Field(min_length=1)]


class _Observed(Section):
    """What is measured where, and where the values come from."""

    quantity: _Quantity | Literal["flux"] = Formula("u", ["u"])
    on: Tags | None = None
    region: Tags | None = None
    where: FormulaField | None = None
    points: CasePath | _Points | None = None
    file: CasePath | None = None
    column: str | None = None
    formula: FormulaField | None = None
    refine: Annotated[Integer, Field(ge=0)] = 1
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    noise: Annotated[Number, Field(ge=0)] | Literal["auto"] | None = None


class Data(_Observed):
    """[data]"""

    norm: Exponent = 2.0


class Experiment(_Observed):
    """One [[experiment]]: what differs from [pde] and [data]."""

    f: FieldValue | None = None
    boundary: list[Boundary] = Field(default_factory=list)

    @property
    def has_table(self) -> bool:
        """Whether the values are point readings in a file."""
        return self.file is not None and self.file.suffix.lower() not in FIELD_SUFFIXES

    @property
    def is_state(self) -> bool:
        """Whether u itself is measured."""
        return isinstance(self.quantity, Formula) and self.quantity.text.strip() == "u"

    def completed(self, data: Data, number: int | None) -> Self:
        """This experiment, with the keys of [data] that it does not set itself."""
        inherited = data.model_fields_set - self.model_fields_set - {"norm"}
        # Experiments that share a file have a column each.
        keys = {"column": f"u{number}"} if number and not (self.file or self.column) else {}
        return self.model_copy(update=keys | {key: getattr(data, key) for key in inherited})

    def check(self, pde: Pde, unknowns: Collection[str], has_truth: bool) -> None:
        """Raise ``ValueError`` if the keys of a completed experiment contradict each other."""
        self._check_source(has_truth)
        self._check_place(unknowns)
        if self.f is not None and "f" in unknowns:
            raise ValueError("f is the unknown, so an experiment cannot set it")
        shared = {each.on: each for each in pde.boundary}
        if len({each.on for each in self.boundary}) < len(self.boundary):
            raise ValueError("a boundary has two conditions")
        for own in self.boundary:
            base = shared.get(own.on)
            if own.formulas.keys() != (base.formulas.keys() if base else {"neumann"}):
                raise ValueError(
                    f"the condition on {', '.join(own.on)} needs a [[pde.boundary]] of its kind "
                    "with the same `on`. Experiments can differ in the values alone"
                )

    def _check_source(self, has_truth: bool) -> None:
        if self.file:
            self.refuse(["formula", "points"], "data from a file")
        elif self.formula:
            self.refuse(["refine"], "data from a formula")
        elif not has_truth:
            raise ValueError("needs a file, a formula, or an [unknown] truth to simulate from")

    def _check_place(self, unknowns: Collection[str]) -> None:
        if self.has_table or self.points:
            self.refuse(["on", "region", "where"], "point readings, which have their own places")
            if self.quantity == "flux":
                raise ValueError(
                    'quantity = "flux" is a field on a boundary. At points, write it as a formula, '
                    'such as "a*uy"'
                )
        if self.on or self.quantity == "flux":
            self.refuse(["region"], "data on a boundary")
        if isinstance(self.quantity, Formula):
            if self.quantity.variables <= {"x", "y", "z"}:
                raise ValueError("quantity must depend on u or on an unknown")
            for name in sorted(self.quantity.variables & {*_COEFFICIENTS} - {*unknowns}):
                raise ValueError(f"quantity uses {name}, which is not an unknown; write its value")
