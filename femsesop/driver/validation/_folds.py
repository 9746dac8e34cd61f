"""Which readings are held out together."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.statistics._nuisance import Indices
from femsesop.fem.compiled._compile import Compiled
from femsesop.io._text import listing

type Grouping = Literal["auto", "experiment", "sensor", "period", "reading"]

# By default up to so many experiments or sensors get a fold each. Other groups make fewer folds.
_MOST_FOLDS, _USUAL_FOLDS = 12, 5
# Unasked, readings are grouped only in a way that gives at least so many groups.
_ENOUGH = 3


@dataclass(frozen=True, eq=False)
class Folds:
    """A partition of a problem's readings, which does not depend on the ranks.

    Attributes:
        by: What they are grouped by.
        numbers: The fold of each reading in the index, from 0; -1 if it has no value.
        names: What each fold holds, in words.
    """

    by: str
    numbers: Indices
    names: list[str]


def experiments_of(compiled: Compiled) -> Indices:
    """The number that ``fit.csv`` gives each reading's experiment."""
    numbered = enumerate(compiled.definition.measurements, 1)
    numbers = [k if each.experiment is None else each.experiment for k, each in numbered]
    return np.array(numbers)[compiled.data.index.measurement]


def make_folds(compiled: Compiled, by: Grouping, count: int | None) -> Folds:
    """Deal the groups out to this many folds: periods in their order, and others at random."""
    if by not in (kinds := get_args(Grouping.__value__)):
        raise InputError(f"by must be {listing(map(repr, kinds), 'or')}, not {by!r}")
    if count is not None and not (isinstance(count, int | np.integer) and count >= 2):
        raise InputError(f"folds must be a whole number, at least 2, not {count!r}")
    index = compiled.data.index
    present = np.flatnonzero(index.is_present)
    if by == "period" and compiled.definition.time is None:
        raise InputError("holding out periods needs a model with a time")
    # The components of a vector are one reading.
    first = (np.arange(index.component.size) - index.component)[present]
    keys = {
        "experiment": experiments_of(compiled)[present],
        "sensor": index.sensor[first],
        "period": index.time[present],
        "reading": first,
    }
    if by == "auto":
        sizes = {kind: np.unique(each).size for kind, each in keys.items()}
        by = "sensor" if _ENOUGH <= sizes["sensor"] < sizes["reading"] else "reading"
        by = "experiment" if sizes["experiment"] >= _ENOUGH else by
    values, groups = np.unique(keys[by], return_inverse=True)
    if values.size < (count or 2):
        what = "time" if by == "period" else by
        raise InputError(
            f"{count or 2} folds need as many {what}s, and the data have {values.size}. Hold out "
            f"something else{', or ask for fewer folds' * (values.size > 1)}"
        )
    has_own = by in ("experiment", "sensor") and values.size <= _MOST_FOLDS
    count = count or (values.size if has_own else min(values.size, _USUAL_FOLDS))
    dealt = np.arange(values.size) * count // values.size
    if by != "period" and count < values.size:
        dealt = np.random.default_rng(0).permutation(dealt)

    def name(members: np.ndarray) -> str:
        if by == "period":
            return f"t = {members[0]:.4g}" + f" to {members[-1]:.4g}" * (members.size > 1)
        if members.size > 1 or by == "reading":
            return f"{members.size:,} {by}{'s' * (members.size > 1)}"
        return f"{by} {index.name(members[0]) if by == 'sensor' else members[0]}"

    numbers = np.full(index.is_present.size, -1)
    numbers[present] = dealt[groups]
    return Folds(by, numbers, [name(values[dealt == k]) for k in range(count)])
