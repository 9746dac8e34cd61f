"""The section [define] of a case file."""

from collections.abc import Callable
from typing import Any

from pydantic import ValidationInfo

from femsesop.case.schema._values import (
    DECLARING,
    RESERVED,
    is_formula,
)
from femsesop.case.syntax._formula import check_name
from femsesop.case.syntax._toml import declare, declared, defined, parse_formula


def read_definitions(
    section: Any, info: ValidationInfo, taken: list[str], place: Callable[..., str]
) -> Any:
    """The section with its formulas parsed. Later formulas of the file can use all its names.

    A formula is written out wherever its name stands. Pieces and files become variables.

    Args:
        section: As the file has it.
        info: Holds the file's names.
        taken: Those that a definition cannot hide.
        place: Names nested keys in a message.
    """
    if not isinstance(section, dict):
        return section
    result = dict(section)
    for name, value in section.items():
        try:
            check_name(name, [*RESERVED, *taken])
            if is_formula(value, info):
                advice = f"A definition can use those above it. {DECLARING}"
                result[name] = parse_formula(value, info, RESERVED, advice, lists=True)
                defined(info)[name] = result[name]
            else:
                declare(info, [*declared(info), name])
        except ValueError as error:
            raise ValueError(f"{place('define', name)}: {error}") from None
    return result
