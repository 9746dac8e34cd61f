"""What a result needs to be compared with others: its likelihood, and a mark of its data."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femsesop.core.statistics._likelihood import log_likelihood
from femsesop.driver._run import Run
from femsesop.fem.compiled._data import Data
from femsesop.io.records._comparison import checksums


def likelihood(run: Run) -> dict[str, Any]:
    """The entry of the summary. The density is that of the readings in their own units."""
    data, posterior = run.inversion.compiled.data, run.inference.posterior
    if posterior is None:
        return {"why_not": f"it has no error bars, because {run.inference.why_not}"}
    if data.weighting.factors is not None:
        return {"why_not": "a robust fit gives the readings weights of its own choosing"}
    present = data.index.is_present
    value, chosen = log_likelihood(posterior, int(present.sum()) - posterior.whitened.count)
    value += np.log(data.whitening()[present]).sum()
    if nuisance := data.nuisance:
        value -= _sensor_errors(data, data.index.whole(run.inversion.readings(run.outcome.x)))
        chosen += sum(int(np.isnan(each.size)) for each in nuisance.effects)
    return {
        "log_likelihood": float(value),
        "parameters": chosen,
        "readings": int(present.sum()),
        "checksums": checksums(data.index.values[present]),
        "correlated": bool(posterior.correlated),
    }


def _sensor_errors(data: Data, predicted: np.ndarray) -> float:
    """Half the log determinant of the whitened covariance that offsets and gains give the data."""
    assert data.nuisance
    sizes = data.nuisance.of_each(data.weighting.sizes)
    ratios = sparse.diags_array(np.where(np.isfinite(sizes), sizes, 0.0) / data.level)
    columns = sparse.diags_array(data.whitening()) @ data.nuisance.design(predicted) @ ratios
    factors = splu(sparse.csc_array(sparse.eye_array(sizes.size) + columns.T @ columns))
    return float(np.log(np.abs(factors.U.diagonal())).sum() / 2)
