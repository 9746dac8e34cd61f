"""The kinds of value that several sections of a case file share."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from femsesop.case.syntax._toml import CasePath, FormulaField, Infinity, Number, expected
from femsesop.io._text import listing
from femsesop.io.fields._field_files import FIELD_FORMATS

FIELD_SUFFIXES = (
    # As data, a Tecplot file is a table of readings.
    *(suffix for suffix in FIELD_FORMATS if suffix != ".tec"),
    # These cannot be read, but the reader of fields says so better than that of tables.
    *(".pvd", ".vti", ".vtp", ".vtr", ".vts", ".h5"),
)
# Beginnings and endings that no formula has: no variable is three letters long.
_PATH = re.compile(r"^([.~]*|[A-Za-z]:|[A-Za-z_]\w{2,})[\\/]|\.[A-Za-z]{3,4}$")


class Section(BaseModel):
    """A table of keys, none of them unknown."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self, keys: Iterable[str]) -> list[str]:
        """Those of the keys that the file sets."""
        return [key for key in keys if key in self.model_fields_set]

    def one_of(self, *keys: str) -> None:
        """Require exactly one of the keys."""
        if len(given := self.given(keys)) != 1:
            found = f", not {listing(given)}" if given else ""
            raise ValueError(f"give one of {listing(keys, 'or')}{found}")

    def refuse(self, keys: Iterable[str], circumstance: str) -> None:
        """Object to keys that would have no effect."""
        for key in self.given(keys):
            raise ValueError(f"{key} does not apply to {circumstance}; remove it")


def _tags(value: Any) -> tuple[str, ...]:
    tags = value if isinstance(value, list | tuple) else [value]
    if not tags or any(isinstance(tag, bool) or not isinstance(tag, str | int) for tag in tags):
        raise expected("a tag's name or number, or a list of them")
    return tuple(sorted({str(tag).strip() for tag in tags}))


Tags = Annotated[tuple[str, ...], PlainValidator(_tags)]
Positive = Annotated[Number, Field(gt=0)]
Exponent = Annotated[Number, Field(gt=1)]
Bound = FormulaField | Infinity


class Piece(Section):
    """A field's value on the tagged cells, where a formula is not zero."""

    region: Tags = ("all",)
    where: FormulaField | None = None
    value: FormulaField


class FieldFile(Section):
    """An array of a field file or of a result folder."""

    file: CasePath
    array: str | None = None

    @field_validator("file", mode="before")
    @classmethod
    def _enter_folder(cls, name: Any, info: ValidationInfo) -> Any:
        return f"{name}/fields.vtu" if _is_result(name, info) else name


def _is_result(name: Any, info: ValidationInfo) -> bool:
    if not isinstance(name, str):
        return False
    folder = Path((info.context or {}).get("folder", ""), name.replace("\\", "/"))
    return os.path.isfile(folder / "summary.json")  # noqa: PTH113  (a formula can be too long a name)


def _as_file(value: Any, info: ValidationInfo) -> Any:
    """Take the name of a field file or of a result folder for that, and not for a formula."""
    is_file = isinstance(value, str) and _PATH.search(value)
    return {"file": value} if is_file or _is_result(value, info) else value


FieldValue = Annotated[
    FormulaField | FieldFile | Annotated[list[Piece], Field(min_length=1)],
    BeforeValidator(_as_file),
]
