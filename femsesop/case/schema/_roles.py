"""Where the unknowns of a case stand in its equation."""

import math
from collections.abc import Sequence
from typing import Any

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._equation import EquationSection
from femsesop.case.schema._pde import Pde
from femsesop.case.schema._time import TimeSection
from femsesop.case.schema._unknown import UnknownSection
from femsesop.case.schema._values import Piece, symbols_in
from femsesop.case.syntax._formula import Formula

_COEFFICIENTS = {"a": "the diffusivity", "c": "the reaction rate", "f": "the source"}
_IN_TIME = {"m": "the capacity"}
_POSITIVE = ("young", "density", "diffusion", "dispersivity", "capacity")


class Roles:
    """What the formulas of a case do with its unknowns.

    Attributes:
        implied: The formulas of the coefficients that [pde] leaves to the unknown of their name.
        pde: [pde] with those filled in.
        is_nonlinear: Whether a formula of the equation uses u.
    """

    def __init__(
        self,
        pde: Pde,
        experiments: Sequence[ExperimentSection],
        unknowns: Sequence[UnknownSection],
        time: TimeSection | None,
        equations: Sequence[EquationSection],
        fields: Sequence[Any],
    ) -> None:
        self._coefficients = {} if equations else _COEFFICIENTS | (_IN_TIME if time else {})
        self._equations = equations
        # All that is stated about the inside of the body, apart from [pde] and the experiments.
        self._others = [time and time.initial, *fields, *(each.in_cells for each in equations)]
        self._stated, self._experiments, self._unknowns = pde, experiments, unknowns
        own = [[each.f, each.boundary, each.source] for each in experiments]
        self._written = symbols_in([pde, own, self._others])
        self.implied = {each.name: _formulas(each) for each in unknowns if self._is_implied(each)}
        self.pde = pde.model_copy(update=self.implied)
        self.is_nonlinear = "u" in self._written
        sections: list[Pde | EquationSection | ExperimentSection] = [pde, *equations, *experiments]
        self._conditions = [own for each in sections for own in each.boundary]
        sources = [each.f for each in experiments]
        coefficients = [getattr(self.pde, key) for key in ("m", "a", "b", "c", "f")]
        self._in_cells = symbols_in([coefficients, sources, self._others])

    def boundary_of(self, name: str) -> list[str]:
        """The tags of the conditions that use an unknown, if the equation itself does not."""
        using = [c for c in self._conditions if name in symbols_in(list(c.formulas.values()))]
        return [] if name in self._in_cells else [tag for each in using for tag in each.on]

    def is_positive(self, unknown: UnknownSection) -> bool:
        """Whether an unknown is a coefficient such as a, a piece of one, or on its diagonal."""
        ready_made = [getattr(each, key) for each in self._equations for key in _POSITIVE]
        entries = [
            entry for each in (self.pde.a, self.pde.m, *ready_made) for entry in _diagonal(each)
        ]
        return {*unknown.symbols} <= {each.name for each in entries}

    def valid_range(self, unknown: UnknownSection) -> tuple[float, float]:
        """The values of an unknown for which the equations make sense."""
        ratios = {entry.name for each in self._equations for entry in _diagonal(each.poisson)}
        if {*unknown.symbols} <= ratios:
            return -1.0, 0.5
        return 0.0 if self.is_positive(unknown) else -math.inf, math.inf

    def notes(self) -> list[str]:
        """Whoever calls a number c in a formula may not mean the reaction rate by it."""
        return [
            f"The unknown {name} is also {self._coefficients[name]}. State [pde] {name} to change "
            f'that, or confirm it by {name} = "{name}".'
            for name in (each.name for each in self._unknowns if each.kind == "constant")
            if name in self.implied and name in self._written
        ]

    def check(self) -> None:
        """Raise ``ValueError`` unless every unknown has a role, and every role an unknown."""
        pde, names = self._stated, [each.name for each in self._unknowns]
        sought = [k for k, each in enumerate(pde.boundary, 1) if each.is_sought]
        is_open = any(each.is_sought for each in self._conditions)
        if is_open and not any(each.symbols == ["robin"] for each in self._unknowns):
            place = f"[[pde.boundary]] {sought[0]}" if sought else "[[experiment]] boundary"
            raise ValueError(f"{place}: robin.coefficient is missing")
        for name in pde.given(name for name in names if name in self._coefficients):
            if not any(each.partition("[")[0] == name for each in self._written):
                raise ValueError(
                    f"[pde] {name}: this is the unknown. Remove it here; [unknown] initial is "
                    "where it starts"
                )
        for name in ("c", "f", "m"):
            if isinstance(self.implied.get(name), list):
                raise ValueError(f"[unknown] initial: {self._coefficients[name]} is no vector")
        if "f" in self.implied:
            for number, each in enumerate(self._experiments, 1):
                if each.f is not None and "f" not in symbols_in(each.f):
                    raise ValueError(
                        f"[[experiment]] {number}: f is the unknown, so an experiment cannot set it"
                    )
        if not self.is_nonlinear and pde.guess:
            raise ValueError("[pde] guess: no formula of the equation uses u; remove it")
        self._check_used({"robin"} if is_open else set())

    def _check_used(self, used: set[str]) -> None:
        used = used | symbols_in([self.pde, *self._equations, *self._experiments, self._others])
        for name in (name for each in self._unknowns for name in each.symbols if name not in used):
            if self._equations:
                raise ValueError(f'[unknown] name: no formula of an equation uses "{name}"')
            if name == "robin":
                raise ValueError(
                    '[unknown] name: "robin" needs a [[pde.boundary]] whose robin has no '
                    "coefficient, such as robin = { ambient = 0 }"
                )
            if name == "m":
                raise ValueError('[unknown] name: the capacity "m" needs a section [time]')
            raise ValueError(
                f'[unknown] name: no formula uses "{name}". Write it into one, as in [pde] '
                f'a = "{name}", or name the coefficient itself: "a", "c", "f" or "robin"'
            )

    def _is_implied(self, unknown: UnknownSection) -> bool:
        if self._equations or self._stated.given([unknown.name]):
            return False
        is_velocity = unknown.name == "b" and unknown.length_of_vector is not None
        return unknown.name in self._coefficients or (
            is_velocity and self._written.isdisjoint(unknown.symbols)
        )


def _formulas(unknown: UnknownSection) -> Formula | list[Formula]:
    formulas = [Formula(each, unknown.symbols) for each in unknown.symbols]
    return formulas if unknown.length_of_vector else formulas[0]


def _diagonal(value: Any) -> list[Formula]:
    """The formulas on the diagonal of a conductivity, in all of its pieces."""
    if isinstance(value, Piece):
        return _diagonal(value.value)
    if not isinstance(value, list):
        return [value] if isinstance(value, Formula) else []
    entries = (row[k : k + 1] if isinstance(row, list) else row for k, row in enumerate(value))
    return [formula for each in entries for formula in _diagonal(each)]
