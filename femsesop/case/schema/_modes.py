"""The section [modes] of a case file."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._pde import Pde
from femsesop.case.schema._values import CaseSection
from femsesop.case.syntax._toml import CasePath, Integer, Number


class ModesSection(CaseSection):
    """The readings are the natural frequencies of an equation with `dtt(...)`."""

    file: CasePath | None = None
    """A table with a column `frequency`: rising, without rigid motions, and with `nan` for a mode
    that was missed. It is in hertz, unless its heading gives a unit, as in `frequency (kHz)`. A
    column `sigma` may give each standard deviation."""
    column: str | None = None
    """The column, if it has another name."""
    count: Annotated[Integer, Field(ge=1)] | None = None
    """How many of the lowest modes are used. The default is the whole file, or 10 without one."""
    noise: Annotated[Number, Field(ge=0, lt=1)] | Literal["auto"] | None = None
    """The relative noise level: 1e-3 is 0.1 % of each frequency. It must also cover the errors of
    the model. 0 means exact data, and the default, `"auto"`, estimates it."""
    robust: bool = False
    """Whether frequencies that lie far off are given little weight, and named."""
    refine: Annotated[Integer, Field(ge=0)] = 1
    """Without `file`, the frequencies are simulated from `truth`, on the mesh refined this
    often."""
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    """The seed of the noise that simulated frequencies get."""


def check_modes(
    modes: ModesSection | None,
    pde: Pde,
    experiments: Mapping[str, ExperimentSection],
    has_truth: bool,
) -> None:
    """Raise ``ValueError`` unless all data are mode shapes with [modes], and none without."""
    if modes and not (modes.file or has_truth):
        raise ValueError("[modes] needs a file, or an [unknown] truth to simulate from")
    if modes and pde.m is not None and getattr(pde.m, "constant", None) != 0:
        raise ValueError(
            "[pde] m: a capacity is damping, which [modes] cannot have. Write a mass as in "
            'f = "-2*dtt(u)"'
        )
    for place, each in experiments.items():
        if not modes:
            if each.mode:
                raise ValueError(f"{place} mode needs a section [modes]")
        elif not (each.mode and (each.has_table or each.points)):
            raise ValueError(
                f"{place} with [modes], these data are the shape of a mode. Give its number, as in "
                "mode = 1, and a table of points"
            )
        elif keys := each.given(["reading", "gain", "offset", "rigid_motion"]):
            raise ValueError(f"{place} {next(iter(keys))} does not apply to the shape of a mode")
