"""From a condition that a problem refuses back to the formula in the case file."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._scope import Scope
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.equation._switches import Switches
from femsesop.fem.harmonic._measurements import real_definition
from femsesop.io._text import quote


def check_jumps(case: Case, equation: CaseModel, measurements: Sequence[fs.Measurement]) -> None:
    """``Switches.check_unknowns``, whose message begins with the formula to blame and its line."""
    real = real_definition(ProblemDefinition(equation.model, measurements))
    assert isinstance(real.model, fs.Model)
    switches = Switches(real.model, real.measurements)
    try:
        switches.check_unknowns()
    except fs.InputError as error:
        for formula in _formulas(case):
            if (cause := _jump_in(formula, equation.scope, switches)) == str(error):
                place = f"{formula.origin}: " if formula.origin else ""
                message = f"{place}with the formula {quote(formula.text)}, {cause}"
                raise fs.InputError(message) from error
        raise


def _jump_in(formula: Formula, scope: Scope, switches: Switches) -> str | None:
    try:
        return switches.unknown_jump([scope.symbolic(formula)])
    except fs.InputError:  # Its variables are not those of the model.
        return None


def _formulas(part: Any) -> Iterator[Formula]:
    if isinstance(part, Formula):
        yield part
    elif isinstance(part, BaseModel):
        yield from _formulas(dict(part))
    elif isinstance(part, dict | list | tuple):
        for each in part.values() if isinstance(part, dict) else part:
            yield from _formulas(each)
