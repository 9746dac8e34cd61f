"""What the file of a resistivity survey holds."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows
from femsesop.io.resistivity._geometry import geometric_factors

type ElectricalQuantity = Literal["resistance", "voltage", "apparent resistivity"]

_COLUMNS = ("quadrupoles", "lines", "rows", "values", "currents", "factors", "errors", "ip")


class DroppedReading(NamedTuple):
    """A reading that is not used: its index among the file's readings, its line, and why."""

    row: int
    line: int
    reason: str


@dataclass(frozen=True, eq=False)
class ResistivityData:
    """A survey, in SI units. The arrays from ``quadrupoles`` to ``ip`` have a row per reading."""

    path: Path
    format: str
    electrodes: np.ndarray
    """Rows x, y, z, as the file names them. A coordinate that it does not give is zero."""
    quadrupoles: np.ndarray
    """Rows a, b, m, n of electrodes, counted from 0, or ``REMOTE``. Current enters at a."""
    lines: np.ndarray
    """The line in the file, counted from 1."""
    rows: np.ndarray
    """The index among all of the file's readings, dropped ones included, counted from 0."""
    quantity: ElectricalQuantity | None = None
    """What ``values`` are. A list of quadrupoles alone has neither."""
    values: np.ndarray | None = None
    currents: np.ndarray | None = None
    factors: np.ndarray | None = None
    """The geometric factors that the file states, or that its format implies."""
    errors: np.ndarray | None = None
    """The stated standard deviations, relative to the values."""
    ip: np.ndarray | None = None
    """Chargeabilities or phases, in the file's own unit."""
    topography: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Rows x, y, z of further points on the ground's surface."""
    dropped: tuple[DroppedReading, ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader assumed or changed, in sentences for the user."""

    def __len__(self) -> int:
        return len(self.quadrupoles)

    def take(self, which: np.ndarray) -> Self:
        """Return the readings that a mask or indices choose, with all the electrodes."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return replace(self, **{name: c[which] for name, c in columns.items() if c is not None})

    def drop(self, mask: np.ndarray, reason: str) -> Self:
        """Return the other readings, with these added to ``dropped``."""
        places = zip(self.rows[mask].tolist(), self.lines[mask].tolist(), strict=True)
        dropped = [*self.dropped, *(DroppedReading(*place, reason) for place in places)]
        return replace(self.take(~mask), dropped=tuple(sorted(dropped)))

    def noting(self, *notes: str) -> Self:
        """Return the same with more notes."""
        return replace(self, notes=self.notes + notes)

    def why_dropped(self) -> list[str]:
        """Return a sentence for each reason to drop readings, with the first few lines."""
        lines: dict[str, list[int]] = {}
        for reading in self.dropped:
            lines.setdefault(reading.reason, []).append(reading.line)
        return [f"Dropped {name_rows('line', at)}: {reason}." for reason, at in lines.items()]

    def per_ohm(self, surface: float | None = None) -> np.ndarray:
        """Return what turns resistances into the file's quantity: 1, the current, or k.

        Without factors from the file, k is that of a half-space. See ``geometric_factors``.
        """
        if self.quantity == "voltage" and self.currents is not None:
            return self.currents
        if self.quantity != "apparent resistivity":
            return np.ones(len(self))
        if self.factors is not None:
            return self.factors
        return geometric_factors(self.electrodes, self.quadrupoles, surface)

    def resistances(self, surface: float | None = None) -> np.ndarray:
        """Return the voltage from m to n for a unit current from a to b, with its sign."""
        if self.values is None:
            raise InputError(f"{self.path} lists quadrupoles, but holds no measured values")
        return self.values / self.per_ohm(surface)
