"""States of a linear equation that follow from others' without a solve.

The states of n electrodes give those of all n² dipoles between them, for one. Experiments that
differ in their point sources alone have states that are affine in those sources' loads.
"""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array

# A load is a combination of others if it is matched to this share of its own size.
_ROUNDING = 1e-13
# The combination may magnify the other states' errors by at most this factor.
_MAGNIFICATION = 100


def superposition(loads: Iterable[Array], comm: MPI.Comm) -> list[dict[int, float] | None]:
    """For each load, the weights of earlier ones whose affine combination it is. Collective.

    Args:
        loads: Their owned entries, of which nearly all are zero.
        comm: The ranks that share them.

    Returns:
        None for a load that needs a solve of its own. Only those loads get weights.
    """
    rows = sparse.vstack([sparse.csr_array(each[None]) for each in loads], format="csr")
    table = np.hstack(comm.allgather(rows[:, np.unique(rows.indices)].toarray()))
    sizes = np.linalg.norm(table, axis=1)
    result: list[dict[int, float] | None] = [None]
    # Gram and Schmidt on the differences from the first load: ``basis = factors @ table``.
    basis, factors = np.empty((0, table.shape[1])), np.empty((0, len(table)))
    for number, load in enumerate(table[1:], start=1):
        rest, own = load - table[0], np.zeros(len(table))
        own[[0, number]] = -1, 1
        for _ in range(2):
            shares = basis @ rest
            rest, own = rest - shares @ basis, own - shares @ factors
        length, weights = np.linalg.norm(rest), -own[:number]
        is_stable = np.abs(weights) @ sizes[:number] <= _MAGNIFICATION * sizes[number]
        if is_stable and length <= _ROUNDING * sizes[number]:
            result.append({k: w for k, w in enumerate(weights) if abs(w) > np.finfo(float).eps})
            continue
        result.append(None)
        if length > _ROUNDING * (np.abs(own) @ sizes):
            basis, factors = np.vstack([basis, rest / length]), np.vstack([factors, own / length])
    return result
