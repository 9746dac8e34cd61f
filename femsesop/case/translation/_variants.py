"""Values of an equation that differ from one experiment to the next."""

from collections.abc import Iterable, Mapping
from typing import Any

import dolfinx
import ufl

from femsesop.case.schema._values import FieldValue, operators_in, symbols_in
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._scope import Scope, Site
from femsesop.case.translation._values import naming
from femsesop.core._errors import InputError
from femsesop.io._text import listing


class Variants:
    """Puts such values into one model, and notes what each experiment must give it.

    Attributes:
        given: For each experiment's name, the argument of its measurements.
    """

    def __init__(self, scope: Scope, experiments: Iterable[str]) -> None:
        self._scope, self._mesh = scope, scope.system.domain.mesh
        self.given: dict[str, dict[Any, Any]] = {place: {} for place in experiments}

    def input(
        self, key: str, usual: Any, others: Mapping[str, Any], site: Site = None, like: Any = None
    ) -> Any:
        """What stands in the model for a field that some experiments may replace.

        Each variant that must be UFL is a branch of the expression, and a Constant chooses one.

        Args:
            key: The field's name in messages.
            usual: The equation's own field.
            others: Those of experiments, by their names.
            site: Where the field is needed.
            like: An expression of the shape that all must have, if that is known.
        """
        scope, fields = self._scope, {"": usual, **others}
        variants, branches = [], []
        for place, field in fields.items():
            is_cut = not key.startswith("dirichlet") and scope.is_cut(field, site)
            is_tensor = operators_in(field) or getattr(like, "ufl_shape", None)
            if (is_cut or is_tensor or symbols_in(field)) and field not in variants:
                variants.append(field)
                with naming(f"{place} {key}".strip()):
                    branch = scope.expression(field, site) if _constant(field) != 0 else 0
                    like = ufl.as_ufl(branch) if like is None else like
                    _check_scalar(field, branch, like)
                    branches.append(scope.system.shaped(branch, like, "it"))
        if all(field in variants for field in fields.values()):
            result = branches.pop()
        else:
            plain = {k: Formula(0) if field in variants else field for k, field in fields.items()}
            result = self._plain(key, plain, site)
        if branches:
            numbers = {k: variants.index(f) if f in variants else -1 for k, f in fields.items()}
            choice = dolfinx.fem.Constant(self._mesh, float(numbers[""]))
            for place in others:
                self.given[place][choice] = numbers[place]
            result = scope.system.shaped(result, branches[0], key)
            for number, branch in enumerate(branches):
                result = ufl.conditional(ufl.eq(choice, number), branch, result)
        return result

    def _plain(self, key: str, fields: Mapping[str, FieldValue], site: Site) -> Any:
        """The equation's number or Function, which the experiments are given theirs in."""
        values: dict[str, Any] = {place: _constant(field) for place, field in fields.items()}
        if None in values.values():
            for place, field in fields.items():
                with naming(f"{place} {key}".strip()):
                    values[place] = self._scope.sampled(field, site, key)
        elif len(fields) > 1:
            values[""] = dolfinx.fem.Constant(self._mesh, values[""])
        usual = values.pop("")
        for place, value in values.items():
            self.given[place][usual] = value
        return usual


def _check_scalar(field: Any, value: Any, like: Any) -> None:
    parts = sorted(name for name in symbols_in(field) if "[" in name)
    if parts and getattr(value, "ufl_shape", None) and not like.ufl_shape:
        raise InputError(f"it must be a scalar, not a vector. Write {listing(parts, 'or')}")


def _constant(field: FieldValue) -> float | None:
    return field.constant if isinstance(field, Formula) else None
