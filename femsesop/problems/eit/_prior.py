"""What random images do to the impedance matrix.

A random image is a sum of independent values of log σ on ever smaller boxes. A box with the
derivative K changes R by a multiple of K to first order. Beyond that, an object of high contrast
scatters: the change is still bounded by K, but is otherwise arbitrary, like ``K^½ X K^½`` for a
random symmetric X. That part carries the objects' shapes, so it must not pass for noise.
"""

import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.problems.eit._network import Network, SolvedNetwork


def random_changes(response: SolvedNetwork) -> tuple[Array, Array]:
    """Two stacks of matrices whose sums with white weights are random changes of R.

    The first is for objects, which keep clear of the electrodes. The second is for ripples of
    deviation 1 everywhere.
    """
    network = response.network
    boxes, power = _boxes(network), response.power_density()
    total = network.sum(np.array([network.volumes @ np.log(power), network.volumes.sum()]))
    interior = sparse.diags_array(1 / (1 + (power / np.exp(total[0] / total[1])) ** 2))
    objects, anywhere = (_moments(response, fields) for fields in (boxes @ interior, boxes))
    scattering = (objects.transpose(0, 2, 1, 3) + objects.transpose(0, 2, 3, 1)) / 2
    return 0.2 * _modes(objects + 0.25 * scattering), _modes(anywhere + 0.09 * scattering)


def _boxes(network: Network) -> sparse.csr_array:
    """One row a box, with its values at the network's points. The finest grid has about 1,000."""
    points, dimension = network.points, network.dimension
    low = np.min(network.comm.allgather(points.min(axis=0)), axis=0)
    extent = np.max(network.comm.allgather((points - low).max()))
    levels, grids = 1 + 10 // dimension, []
    for side in 2 ** np.arange(levels):
        # The offset keeps the points of regular meshes off the boxes' sides.
        ticks = ((points - low) / extent * (side - 0.01 * np.pi)).astype(int)
        places = np.ravel_multi_index(tuple(ticks.T), (side,) * dimension), np.arange(len(points))
        values = np.full(len(points), levels**-0.5)
        grids.append(sparse.csr_array((values, places), (side**dimension, len(points))))
    return sparse.vstack(grids, format="csr")


def _moments(response: SolvedNetwork, fields: sparse.csr_array) -> Array:
    """``Σ K ⊗ K`` over the derivatives K along the fields."""
    derivatives = response.conductivity_derivatives(fields)
    return np.tensordot(derivatives, derivatives, (0, 0))


def _modes(covariance: Array) -> Array:
    """The principal components of a covariance of symmetric matrices."""
    rows, columns = np.triu_indices(len(covariance))
    variances, vectors = np.linalg.eigh(covariance[rows, columns][:, rows, columns])
    kept = variances > 1e-10 * variances[-1]
    modes = np.zeros((kept.sum(), *covariance.shape[:2]))
    modes[:, rows, columns] = modes[:, columns, rows] = (vectors * np.abs(variances) ** 0.5).T[kept]
    return modes
