"""The section [eit], as docs/eit.md lists it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from femsesop.case.schema._values import Positive, Section
from femsesop.case.syntax._toml import CasePath, Integer, Number, expected


class ArrayFile(Section):
    """A table, or a variable of a MAT or NumPy file."""

    file: CasePath
    variable: str | None = None


def _electrodes(value: Any) -> int | list[str | int]:
    tags = value if isinstance(value, list) else range(value) if type(value) is int else []
    if len(tags) < 2 or not all(type(tag) in (str, int) for tag in tags[:1000]):
        raise expected("the number of electrodes, at least 2, or a list of their tags")
    return value


Matrix = Annotated[
    ArrayFile, BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)
]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Tank(Section):
    """[eit.tank]"""

    radius: Positive
    width: Positive
    angle: Number = 90.0
    clockwise: bool = False
    height: Positive | None = None
    rings: Annotated[list[Pair], Field(min_length=1)] | None = None
    cells: Integer | None = None


class EitSection(Section):
    """[eit]"""

    electrodes: Annotated[int | list[str | int], PlainValidator(_electrodes)]
    injections: Matrix
    channels: Matrix
    voltages: Matrix
    reference: Matrix | None = None
    rows: Literal["injections", "channels"] | None = None
    tank: Tank | None = None
    inclusions: bool = False
    penalty: Literal["lp", "h1", "tv", "sparse"] = "h1"
    length: Positive | None = None
    model_error: Annotated[Number, Field(ge=0, lt=1)] = 0.01
    degree: Annotated[Integer, Field(ge=1, le=3)] = 2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.penalty != "h1":
            self.refuse(["length"], f'the penalty "{self.penalty}"')
        if self.tank:
            rings = len(self.tank.rings or [None])
            if not isinstance(self.electrodes, int):
                raise ValueError("electrodes: a tank takes their number, not a list of tags")
            if self.electrodes % rings:
                raise ValueError(f"{self.electrodes} electrodes do not make {rings} equal rings")
        return self
