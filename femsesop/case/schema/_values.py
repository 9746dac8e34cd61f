"""The kinds of value that several sections of a case file share."""

import os
import re
import zlib
from collections.abc import Iterable, Iterator
from datetime import date, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import (
    CasePath,
    FormulaField,
    Number,
    declared,
    defined,
    expected,
    formula_in,
)
from femsesop.io._text import listing
from femsesop.io.fields._field_files import FIELD_FORMATS
from femsesop.io.tables.series import Clock
from femsesop.io.tables.series._calendar import start_moment

FIELD_SUFFIXES = (
    # As data, a Tecplot file is a table of readings.
    *(suffix for suffix in FIELD_FORMATS if suffix != ".tec"),
    # These cannot be read, but the reader of fields says so better than that of tables.
    *(".pvd", ".vti", ".vtp", ".vtr", ".vts", ".h5"),
)
# Beginnings and endings that no formula in x, y and z has.
_SUFFIX = re.compile(r"\.[A-Za-z]{3,4}$")
_PATH = re.compile(rf"^([.~]*|[A-Za-z]:|[A-Za-z_]\w{{2,}})[\\/]|{_SUFFIX.pattern}")


class CaseSection(BaseModel):
    """A table of keys, none of them unknown.

    The docstrings of a section and of its keys are what users read, in the manual and in editors.
    """

    model_config = ConfigDict(
        defer_build=True, extra="forbid", frozen=True, use_attribute_docstrings=True
    )

    def given(self, keys: Iterable[str]) -> list[str]:
        """Those of the keys that the file sets."""
        return [key for key in keys if key in self.model_fields_set]

    def unrecorded(self) -> set[str]:
        """The keys that the settings leave out.

        A checkpoint is compared key by key, so a key that is newer than one must be among these
        while it has its default. One whose default is None or empty is left out anyway.
        """
        return set()

    def one_of(self, *keys: str) -> None:
        """Require exactly one of the keys."""
        if len(given := self.given(keys)) != 1:
            found = f", not {listing(given)}" if given else ""
            raise ValueError(f"give one of {listing(keys, 'or')}{found}")

    def refuse(self, keys: Iterable[str], circumstance: str) -> None:
        """Object to keys that would have no effect."""
        for key in self.given(keys):
            raise ValueError(f"{key} does not apply to {circumstance}; remove it")


def tags_in_order(value: Any) -> tuple[str, ...]:
    """One tag or a list of them, as text and without repetition."""
    tags = value if isinstance(value, list | tuple) else [value]
    if not tags or any(isinstance(tag, bool) or not isinstance(tag, str | int) for tag in tags):
        raise expected("a tag's name or number, or a list of them")
    return tuple(dict.fromkeys(str(tag).strip() for tag in tags))


def _as_point(value: Any) -> Any:
    """On a line, a number is a point."""
    return [value] if type(value) in (int, float) else value


_Tags = Annotated[str | int | list[str | int], Field(title="tag")]
OrderedTags = Annotated[
    tuple[str, ...], PlainValidator(tags_in_order, _Tags), PlainSerializer(list)
]
Tags = Annotated[OrderedTags, AfterValidator(lambda tags: tuple(sorted(tags)))]
Positive = Annotated[Number, Field(gt=0)]
Exponent = Annotated[Number, Field(gt=1)]
Point = Annotated[list[Number], BeforeValidator(_as_point, float | list[float])]

AXES = ("x", "y", "z")
# What formulas call the position, the time, and the state with its derivatives.
RESERVED = (*AXES, "t", "u", "ux", "uy", "uz")
COEFFICIENTS = ("a", "c", "f", "m", "robin")
DECLARING = "To seek it, give it an [[unknown]] of that name; for a state, an [[equation]]."
TimedFormula = Annotated[Formula, formula_in(*AXES, "t")]
Quantity = Annotated[
    Formula,
    formula_in("u", "ux", "uy", "uz", *COEFFICIENTS, *AXES, "t", declaring=DECLARING, lists=True),
]


def _moment(value: Any) -> str:
    """A date or a time of day, which TOML may have parsed already."""
    text = value.isoformat() if isinstance(value, date | time) else value
    if not isinstance(text, str):
        raise expected('a date such as "2024-03-01 08:00"')
    start_moment(Clock(start=text), needs_date=False)
    return text


Moment = Annotated[str, PlainValidator(_moment, Annotated[str, Field(title="date")])]


class TimeFormat(CaseSection):
    """The keys that say how a table writes its times. `Clock` explains them."""

    file_unit: str | None = None
    """The unit of a table's times: `ms`, `s`, `min`, `h`, `d`, `week` or `year`. A heading that
    gives a unit must agree."""
    date_format: str | None = None
    """A format as for Python's `strptime`, such as `"%Y%m%d"`; `"excel"`, `"excel1904"` or `"unix"`
    for dates as numbers; or `"h:mm:ss"`, `"h:mm"` or `"mm:ss"` for durations."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February. Dates that can be read both ways are refused without
    it."""
    zone: str | None = None
    """The time zone of dates that give none, such as `"Europe/Vienna"` or `"+01:00"`. Beside a
    `file`, it overrules whatever that table's heading says."""
    time_column: str | None = None
    """The heading of the times, where there are several or none is plain."""

    @property
    def stated(self) -> dict[str, Any]:
        """Those that the file sets."""
        return {key: getattr(self, key) for key in self.given(TimeFormat.model_fields)}


class LogTable(TimeFormat):
    """A column of a table over time."""

    file: CasePath
    """The table, with a column of times."""
    column: str | None = None
    """The column of values, if there are several."""
    held: bool = False
    """Whether each value lasts until the next row. Otherwise the log is linear between rows."""
    start: Moment | None = None
    """The date or time of day at which t = 0 in this table, if not that of `[time]`."""


class Logged(Formula):
    """A table in place of a formula. It is one variable, whose name equal tables share."""

    def __init__(self, log: LogTable) -> None:
        name = f"log_{zlib.crc32(repr(log).encode()):x}"
        super().__init__(name, [name])
        self.log = log


if TYPE_CHECKING:
    ModelFormula = Formula
    TensorFormula = Formula
else:
    ModelFormula = (
        Annotated[Formula, formula_in(*AXES, "t", "u", declaring=DECLARING)]
        | Annotated[LogTable, AfterValidator(Logged)]
    )
    TensorFormula = (
        Annotated[Formula, formula_in(*AXES, "t", "u", declaring=DECLARING, lists=True)]
        | Annotated[LogTable, AfterValidator(Logged)]
    )


class Piece(CaseSection):
    """A field's value on a part of the body. Later pieces replace earlier ones."""

    region: Tags = ("all",)
    """The cell tag on which the piece holds."""
    where: FormulaField | None = None
    """The piece holds only where this is true."""
    value: FormulaField
    """The field's value there."""


class ModelPiece(Piece):
    """A piece whose value may use u and the unknowns."""

    value: ModelFormula
    """The coefficient's value there."""


class FieldFile(CaseSection):
    """An array of a field file or of a result folder."""

    file: CasePath
    """A field file or a result folder, on any mesh of the same body."""
    array: str | None = None
    """The array's name. The default is the coefficient's name, or the only array."""

    @field_validator("file", mode="before")
    @classmethod
    def _enter_folder(cls, name: Any, info: ValidationInfo) -> Any:
        return f"{name}/fields.vtu" if _is_result(name, info) else name


def _is_result(name: Any, info: ValidationInfo) -> bool:
    if not isinstance(name, str):
        return False
    folder = Path((info.context or {}).get("folder", ""), name.replace("\\", "/"))
    return os.path.isfile(folder / "summary.json")  # noqa: PTH113  (a formula can be too long a name)


def as_file(value: Any, info: ValidationInfo) -> Any:
    """Take the name of a field file or of a result folder for that, and not for a formula."""
    is_file = isinstance(value, str) and _PATH.search(value)
    if is_file and value.partition("/")[0].strip() in defined(info) and not _SUFFIX.search(value):
        is_file = False
    return {"file": value} if is_file or _is_result(value, info) else value


def as_model_file(value: Any, info: ValidationInfo) -> Any:
    """The same where unknowns may stand: ``beta/2`` is a quotient, and ``k`` no folder."""
    if not isinstance(value, str):
        return value
    head, slash, _ = value.partition("/")
    is_path = slash and (_SUFFIX.search(value) or _is_result(value, info))
    is_name = head.strip() in (*declared(info), *defined(info))
    return value if is_name and not is_path else as_file(value, info)


def is_formula(value: Any, info: ValidationInfo) -> bool:
    """Whether a value of the file is a formula or a list of them, and neither pieces nor a file."""
    if isinstance(value, str):
        is_file = isinstance(as_model_file(value, info), dict)
        return not (is_file and (_SUFFIX.search(value) or _is_result(value, info)))
    return dict not in map(type, value if isinstance(value, list) else [value])


def formulas_in(value: Any) -> Iterator[Formula]:
    """All formulas in a value or section."""
    if isinstance(value, Formula):
        yield value
    elif isinstance(value, CaseSection | list):
        for item in dict(value).values() if isinstance(value, CaseSection) else value:
            yield from formulas_in(item)


def symbols_in(value: Any) -> set[str]:
    """The variables, other than the position, of all formulas in a value or section."""
    return {name for each in formulas_in(value) for name in each.variables} - {*AXES}


def operators_in(value: Any) -> set[str]:
    """Likewise their operators on fields and tensors."""
    return {name for each in formulas_in(value) for name in each.operators}


def refuse_normal(value: Any) -> None:
    """Raise ``ValueError`` if a formula that is no integrand on a boundary uses the normal."""
    for each in formulas_in(value):
        if "n" in each.operators:
            raise ValueError(
                f"{each.text!r} uses n, the outward normal, which only neumann, robin and data "
                "`on` a boundary can. For another meaning, define n or make it an [[unknown]]"
            )


Pieces = Annotated[list[Piece], Field(min_length=1)]
FieldValue = Annotated[FormulaField | FieldFile | Pieces, BeforeValidator(as_file)]
ModelField = Annotated[
    FieldFile | ModelFormula | Annotated[list[ModelPiece], Field(min_length=1)],
    BeforeValidator(as_model_file),
]
TensorField = Annotated[
    FieldFile | TensorFormula | Annotated[list[ModelPiece], Field(min_length=1)],
    BeforeValidator(as_model_file),
]
