"""The walls at which an absorbing boundary ends."""

from itertools import combinations

import dolfinx
import numpy as np

from femsesop.fem.definition._exterior import Mirror
from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._facets import FacetRule
from femsesop.fem.exterior._green import Green
from femsesop.fem.exterior._surface import weighted_rule

_ROUNDING = 1e-6


def find_mirrors(
    space: dolfinx.fem.FunctionSpace,
    absorbing: np.ndarray,
    held: np.ndarray,
    exchanging: np.ndarray,
    is_axisymmetric: bool,
) -> tuple[Mirror, ...] | None:
    """The planes whose images close the boundary, or None if there are no such planes. Collective.

    Args:
        space: The state's.
        absorbing: The local facets that absorb.
        held: Those with a Dirichlet condition.
        exchanging: Those whose flux depends on the state.
        is_axisymmetric: Whether the mesh is the section of a body of revolution.
    """
    green = Green(space.mesh.geometry.dim, is_axisymmetric, ())
    rule = weighted_rule(space, absorbing, green)
    on_it = np.bincount(rule.basis.indices, minlength=rule.basis.shape[1])

    def meeting(facets: np.ndarray) -> FacetRule:
        wall = weighted_rule(space, np.setdiff1d(facets, absorbing), green)
        return wall.part(abs(wall.basis) @ on_it > 0)

    if meeting(exchanging).weights.size:
        return None
    free = np.setdiff1d(boundary_facets(space.mesh), held)
    mirrors: list[Mirror] = []
    for sign, wall in [(1, meeting(free)), (-1, meeting(held))]:
        for point, normal, size in zip(wall.points, wall.normals, wall.sizes, strict=True):
            if not any(_holds(each, point, normal, size) and each.sign == sign for each in mirrors):
                mirrors.append(Mirror(normal, float(point @ normal), sign))
            if len(mirrors) > green.dimension:
                return None
    are_square = all(abs(a.normal @ b.normal) < _ROUNDING for a, b in combinations(mirrors, 2))
    are_behind = all(np.all(rule.points @ each.normal < each.offset) for each in mirrors)
    are_plane = not is_axisymmetric or all(abs(each.normal[0]) < _ROUNDING for each in mirrors)
    return tuple(mirrors) if are_square and are_behind and are_plane else None


def _holds(mirror: Mirror, point: np.ndarray, normal: np.ndarray, size: float) -> bool:
    is_on_it = abs(point @ mirror.normal - mirror.offset) < _ROUNDING * size
    return is_on_it and normal @ mirror.normal > 1 - _ROUNDING
