"""The section [ert] of a case file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from femsesop.case.schema._values import CaseSection, Positive
from femsesop.case.syntax._toml import CasePath, Integer, Number

Two = Annotated[list[Number], Field(min_length=2, max_length=2)]
Files = CasePath | Annotated[list[CasePath], Field(min_length=1)]


class ErtSection(CaseSection):
    """Electrical resistivity tomography. It needs nothing but a survey's file."""

    file: Files
    """The survey: in the unified format of BERT and pyGIMLi, from Res2DInv, or a Syscal's text
    export. A list of files is a time-lapse, which gives the change since the first."""
    error: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The readings' relative error, such as 0.03. The default is the file's, or else that of
    reciprocal readings, times a common factor that the fit shows."""
    reciprocal: Files | None = None
    """A second file, with the reciprocals of the readings; or a list with one for each file."""
    scale: Positive = 1.0
    """The length in metres of the files' unit of position."""
    geometry: Literal["line", "body", "3d"] | None = None
    """A `"line"` may have topography and boreholes. A `"body"` is a trunk or a column inside a ring
    of electrodes. By default the electrodes' positions tell."""
    surface: Number | None = None
    """The height of level ground above buried electrodes."""
    layers: dict[str, Two] = Field(default_factory=dict)
    """Ranges of depth by name, as in `{ fill = [0, 2.5] }`. The cells follow their boundaries, and
    the resistivity may jump there."""
    regions: dict[str, list[Two]] | list[str | Integer] = Field(default_factory=dict)
    """Likewise polygons in the section, by name. With `[mesh]`, a list of its cell tags."""
    known: dict[str, Positive] = Field(default_factory=dict)
    """The resistivities of those layers and regions that are not sought, by name."""
    refine: Annotated[Integer, Field(ge=0)] = 0
    """How often the size of the cells is halved."""
    blocky: bool = False
    """Whether to seek uniform blocks with sharp edges. There are no error bars then."""
    length: Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)] | None = None
    """The prior's correlation length, or one for each axis. By default the data choose a horizontal
    and a vertical one."""
    robust: bool = True
    """Whether to give bad readings little weight, and to name them."""
    truth: Positive | dict[str, Positive] | None = None
    """For `femsesop simulate`: the ground's resistivity, or one for `background` and for any of the
    layers and regions."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.blocky:
            self.refuse(["length"], "a blocky section")
        if isinstance(self.truth, dict) and "background" not in self.truth:
            raise ValueError("truth: give the resistivity of the background too")
        return self
