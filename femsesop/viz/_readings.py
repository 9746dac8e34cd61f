"""The rows of ``fit.csv``, sorted into what can share an axis."""

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.records._columns import Table
from femsesop.viz._numbers import coordinates
from femsesop.viz._units import literal

# A measurement without a place is a single reading if it has at most a vector's components.
_COMPONENTS = 3
# More single readings than this are dots like any others, not lines of a table.
_MOST_SINGLE = 24
# Measurements whose misfits differ by more than this factor get axes of their own, up to so many.
_OTHER_SCALE, _MOST_SCALES = 10.0, 4
# Up to this many components get axes of their own: those of a symmetric tensor in space.
_MOST_COMPONENTS = 6


def require(table: Table, file: str, *columns: str) -> None:
    """Raise ``InputError`` unless the table has rows, and these columns."""
    for column in columns:
        if column not in table:
            raise InputError(f"{file} has no column '{column}'")
        if not len(table[column]):
            raise InputError(f"{file} has no rows")


class FittedReadings:
    """Measured and predicted readings. Sets of them are arrays of row numbers.

    Attributes:
        misfit: Predicted minus measured.
        experiment: The number of each row's experiment.
        measurement: That of its measurement, of which an experiment may have several.
        quantity: The name of what it measures, which may be empty.
        component: The number of its component, or 0 if the measurement has only one.
        known: The rows that are not missing.
        is_outlier: Whether a robust fit has taken each row for one.
    """

    def __init__(self, table: Table) -> None:
        require(table, "fit.csv", "measured", "predicted")
        self.table, self.measured, self.predicted = table, table["measured"], table["predicted"]
        self.misfit = self.predicted - self.measured
        self.experiment = table.get("experiment", np.ones(len(self.misfit), dtype=int))
        self.measurement = table.get("measurement", self.experiment)
        self.quantity = np.asarray(table.get("quantity", [""] * len(self.misfit)), dtype=str)
        self._units = np.asarray(table.get("unit", [""] * len(self.misfit)), dtype=str)
        component = table.get("component", np.ones(len(self.misfit), dtype=int))
        self.component = component * np.isin(self.measurement, self.measurement[component > 1])
        self.known = np.flatnonzero(np.isfinite(self.misfit))
        self.is_outlier = table.get("outlier", np.zeros(len(self.misfit))) > 0

    def single(self) -> np.ndarray:
        """The readings that stand alone, such as integrals. Each may have a unit of its own."""
        _, which, counts = np.unique(self.measurement, return_inverse=True, return_counts=True)
        is_single = counts[which] <= _COMPONENTS
        if "x" in self.table:
            is_single &= np.isnan(self.table["x"])
        rows = self.known[is_single[self.known]]
        return rows if len(rows) <= _MOST_SINGLE else rows[:0]

    def by_kind(self, rows: np.ndarray) -> list[np.ndarray]:
        """These rows in groups that can share an axis: one quantity, one scale, one component."""
        labels = np.char.add(self.quantity[rows], np.char.add("\n", self._units[rows]))
        kinds = [rows[labels == label] for label in np.unique(labels)]
        groups = [group for kind in kinds for group in self._by_scale(kind)]
        return [each for group in sorted(groups, key=np.min) for each in self._by_component(group)]

    def kind(self, rows: np.ndarray) -> str:
        """The quantity and the component that these rows share, in words."""
        words = [literal(self.quantity[rows[0]])]
        if self.component[rows[0]] and not np.ptp(self.component[rows]):
            words.append(f"component {self.component[rows[0]]:g}")
        return ", ".join(filter(None, words))

    def unit(self, rows: np.ndarray) -> str:
        """The unit that these rows share, if any."""
        units = set(self._units[rows])
        return literal(units.pop()) if len(units) == 1 else ""

    def _by_component(self, rows: np.ndarray) -> list[np.ndarray]:
        components = np.unique(self.component[rows])
        if len(components) > _MOST_COMPONENTS:
            return [rows]
        return [rows[self.component[rows] == each] for each in components]

    def _by_scale(self, rows: np.ndarray) -> list[np.ndarray]:
        """These rows in groups of whole measurements, with misfits of a like size in each."""
        _, which = np.unique(self.measurement[rows], return_inverse=True)
        squares = np.bincount(which, self.misfit[rows] ** 2) / np.bincount(which)
        sizes = np.log(np.maximum(squares, np.finfo(float).tiny)) / 2
        order = np.sort(sizes)
        gaps = np.diff(order)
        widest = np.argsort(-gaps)[: _MOST_SCALES - 1]
        cuts = np.sort(order[widest[gaps[widest] > np.log(_OTHER_SCALE)]])
        group = np.searchsorted(cuts, sizes)[which]
        return sorted((rows[group == k] for k in range(len(cuts) + 1)), key=np.min)

    def sensors(self) -> list[np.ndarray]:
        """The rows of each sensor in the order of time, by measurement and then by place."""
        keys = [self.table[c] for c in ("x", "y", "z", "component") if c in self.table]
        if "sensor" in self.table:  # two may share a place
            keys.append(np.unique(self.table["sensor"], return_inverse=True)[1])
        labels = np.nan_to_num(np.column_stack([self.measurement, *keys]), nan=np.inf)
        rows = self.known[np.isfinite(self.table["t"][self.known])]
        _, which = np.unique(labels[rows], axis=0, return_inverse=True)
        order = np.lexsort((self.table["t"][rows], which))
        curves = np.split(rows[order], np.flatnonzero(np.diff(which[order])) + 1)
        return [curve for curve in curves if len(curve)]

    def name(self, row: int) -> str:
        """A row's measurement, place and component, as far as they tell it from others."""
        has_place = "x" in self.table and np.isfinite(self.table["x"][row])
        measurement = self.title(row) if np.ptp(self.measurement) or not has_place else ""
        return ", ".join(filter(None, [measurement, self.place(row)]))

    def place(self, row: int) -> str:
        """A row's sensor or else its place, and its component, if it has any."""
        point = np.array([self.table[axis][row] for axis in "xyz" if axis in self.table])
        words = []
        if "sensor" in self.table and self.table["sensor"][row]:
            words.append(literal(self.table["sensor"][row]))
        elif point.size and np.isfinite(point).all():
            words.append(coordinates(point))
        if self.component[row]:
            words.append(f"component {self.component[row]:g}")
        return ", ".join(words)

    def title(self, row: int) -> str:
        """The name of a row's measurement."""
        quantity, number = self.quantity[row], f"measurement {self.measurement[row]:g}"
        if not quantity:
            return number
        is_shared = np.ptp(self.measurement[self.quantity == quantity]) > 0
        return f"{literal(quantity)}, {number}" if is_shared else literal(quantity)
