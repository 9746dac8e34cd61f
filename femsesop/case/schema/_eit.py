"""The section [eit] of a case file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from femsesop.case.schema._values import CaseSection, Positive
from femsesop.case.syntax._toml import CasePath, Integer, Number, expected


class ArrayFile(CaseSection):
    """A table, or a variable of a MAT or NumPy file."""

    file: CasePath
    """A MAT, NumPy or CSV file, or a workbook."""
    variable: str | None = None
    """The matrix's name, if the file holds several."""


def _electrodes(value: Any) -> int | list[str | int]:
    tags = value if isinstance(value, list) else range(value) if type(value) is int else []
    if len(tags) < 2 or not all(type(tag) in (str, int) for tag in tags[:1000]):
        raise expected("the number of electrodes, at least 2, or a list of their tags")
    return value


Matrix = Annotated[
    ArrayFile,
    BeforeValidator(
        lambda value: {"file": value} if isinstance(value, str) else value, CasePath | ArrayFile
    ),
]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Tank(CaseSection):
    """A round tank with evenly spaced electrodes, in place of `[mesh]`."""

    radius: Positive
    """The radius of the disk or cylinder, which is centred on the origin."""
    width: Positive
    """The width of an electrode, along the wall."""
    angle: Number = 90.0
    """The centre of electrode 1, in degrees from the x axis."""
    clockwise: bool = False
    """Whether the electrodes are numbered clockwise, seen from above."""
    height: Positive | None = None
    """The height of the water. It makes the tank three-dimensional."""
    rings: Annotated[list[Pair], Field(min_length=1)] | None = None
    """The edges `[[lower, upper], ...]` of each ring of electrodes, in the order of their numbers.
    By default, one ring covers the whole height."""
    cells: Integer | None = None
    """The cells across the tank, before grading towards the electrodes. The default is 48, or 16 in
    3D."""


class EitSection(CaseSection):
    """Electrical impedance tomography with the complete electrode model."""

    electrodes: Annotated[int | list[str | int], PlainValidator(_electrodes, int | list[str | int])]
    """The number of electrodes, for the boundary tags 1, 2, ..., or a list of their tags."""
    injections: Matrix
    """The currents, with a row for each electrode and a column for each injection. Each column sums
    to zero."""
    channels: Matrix
    """The combination of the electrodes' voltages that each channel reads, in the same layout."""
    voltages: Matrix
    """The readings: injections by channels, either way round, or one list of injection after
    injection. NaN or an empty cell is a missing reading."""
    reference: Matrix | None = None
    """The readings of the homogeneous body. Without them, the imaging is absolute."""
    rows: Literal["injections", "channels"] | None = None
    """What a row of the voltages is. The shape tells, unless the matrix is square."""
    tank: Tank | None = None
    """A built-in tank."""
    inclusions: bool = False
    """Whether to expect insulators and metals in an even background, and not gradual changes."""
    penalty: Literal["lp", "h1", "tv", "sparse"] = "h1"
    """The penalty on the logarithm of the contrast."""
    length: Positive | None = None
    """The distance over which `"h1"` smooths, by default an eighth of the body's size."""
    model_error: Annotated[Number, Field(ge=0, lt=1)] = 0.01
    """The relative variation of the conductivity that counts as error. More gives a smoother image;
    raise it if the run does not converge."""
    degree: Annotated[Integer, Field(ge=1, le=3)] = 2
    """The polynomial degree of the potential. 1 is much cheaper in 3D."""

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
