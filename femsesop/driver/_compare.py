"""Which of several models the data favour."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.driver._result import Result
from femsesop.io.records._comparison import Comparison, Criterion, ranked
from femsesop.io.records._summary import read_summary

type Fitted = Result | str | os.PathLike


def compare(results: Mapping[str, Fitted] | Sequence[Fitted], by: Criterion = "aic") -> Comparison:
    """Rank fits to the same readings. Fits to different ones are refused.

    Args:
        results: Results with error bars, or their folders; in a list, or by name.
        by: "aic" asks which model will predict best. "evidence" asks which is most probable, and
            charges more for each parameter.

    Example:
        >>> print(compare({"confined": confined, "leaky": leaky}))
    """
    if isinstance(results, list | tuple):
        numbered = enumerate(results, 1)
        results = {f"result {k}" if isinstance(r, Result) else str(r): r for k, r in numbered}
    if not (
        isinstance(results, Mapping)
        and all(isinstance(each, Fitted.__value__) for each in results.values())
    ):
        raise InputError("compare takes a list or a dict of results, or of their folders")
    entries = {
        str(name): each.likelihood
        if isinstance(each, Result)
        else read_summary(Path(each)).get("likelihood")
        for name, each in results.items()
    }
    return ranked(entries, by)
