"""What a ready-made problem adds to a result, in the terms of its own field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from femsesop.io.records._columns import Table


@dataclass(frozen=True)
class Findings:
    """A problem with a method ``findings(run)`` returns these, the same on every rank.

    Attributes:
        summary: Further keys of summary.json.
        tables: Further CSV files, by the names in ``TABLES`` of ``io/records``.
        remarks: Sentences that follow the run's verdict.
        warnings: Those to add to the run's.
    """

    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
