"""The part of a field that lies among the sensors."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Ranks

# The sensors' convex hull is taken to have faces with these normals.
_NORMALS = np.array([each for each in product(range(-2, 3), repeat=3) if any(each)], dtype=float)
# Places that differ by this share of the survey's width are the same.
_ROUNDING = 1e-9


def among_sensors(nodes: Array, sensors: Array, ranks: Ranks) -> NDArray[np.bool_]:
    """Which of this rank's nodes lie in the hull of all sensors, or are the nearest to one.

    The nearest nodes stand in where the hull holds none: along a line of sensors, or on a
    boundary that has no sensors. Without sensors, all nodes count.
    """
    inside = np.ones(len(nodes), dtype=bool)
    if not len(sensors):
        return inside
    nodes, sensors = (np.pad(each, [(0, 0), (0, 3 - each.shape[1])]) for each in (nodes, sensors))
    nodes, sensors = nodes - sensors[0], sensors - sensors[0]
    margin = _ROUNDING * np.abs(sensors).max()
    for normal in _NORMALS:
        inside &= nodes @ normal <= (sensors @ normal).max() + margin
    tree = KDTree(nodes)
    nearest = np.min(ranks.allgather(tree.query(sensors)[0]), axis=0)
    for found in tree.query_ball_point(sensors, nearest * (1 + _ROUNDING) + margin):
        inside[found] = True
    return inside
