"""A slip that no fit can make up for: readings of the other sign than the model's."""

import numpy as np

from femsesop.driver._run import Run
from femsesop.driver._tables import reading_table

# Readings have a sign if there are so many, and their mean is so many standard errors from zero.
_FEWEST, _SIGNIFICANT = 3, 3.0
# A fit that holds less than this share of the readings has found nothing of their sign.
_NOTHING = 0.01


def opposite_sign(run: Run) -> list[str]:
    """A note if readings of one sign are fitted no better than by zeros. Collective."""
    table = reading_table(run)
    if table is None or run.outcome.status in ("interrupted", "max_iterations"):
        return []
    is_read = np.isfinite(table["measured"])
    measured, fitted = table["measured"][is_read], table["predicted"][is_read]
    if measured.size < _FEWEST:
        return []
    has_sign = abs(measured.mean()) > _SIGNIFICANT * measured.std(ddof=1) / np.sqrt(measured.size)
    is_missed = fitted @ measured < _NOTHING * (measured @ measured)
    if not (has_sign and is_missed):
        return []
    return [
        "The fit is no nearer to the readings than zero is. The model may have the opposite sign: "
        "check its sources and inflows. A well that pumps has a negative rate, and its drawdown "
        'is quantity = "-u".'
    ]
