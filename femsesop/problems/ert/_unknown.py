"""The resistivity as an unknown, with a prior that follows the ground."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._unknown import Unknown
from femsesop.fem.discrete._domain import Domain, Group
from femsesop.problems.ert._ground import Ground

# The prior's least length, in electrode spacings. A shorter one would take the small errors of the
# electrodes' positions for structure, and thin layers would alternate in stripes.
_SHORTEST = 2.0
# The vertical length doubles at this many spacings below the deepest electrode, and grows on.
_DOUBLING = 3.0


def resistivity_unknown(
    domain: Domain, ground: Ground, parts: Sequence[str], known: Mapping[str, float], blocky: bool
) -> Unknown:
    """It holds the known values, and NaN where it is sought, which includes the padding.

    Args:
        domain: The mesh.
        ground: Its shape.
        parts: The cell tags at whose boundaries the resistivity may jump.
        known: The values of those that are not sought.
        blocky: Whether total variation takes the place of the Gaussian prior.
    """
    mesh = domain.mesh
    space = dolfinx.fem.functionspace(mesh, ("DG", 0))
    function, entry = dolfinx.fem.Function(space, name="resistivity"), space.dofmap.list[:, 0]
    function.x.array[:] = np.nan
    for name, value in known.items():
        if not 0 < value < np.inf:
            raise InputError(f"known.{name}: a resistivity must be positive, not {value:g}")
        function.x.array[entry[domain.cells(name)]] = value
    on = ufl.dx(mesh)
    if known:
        sought = np.flatnonzero(np.isnan(function.x.array[entry])).astype(np.int32)
        if not mesh.comm.allreduce(sought.size):
            raise InputError("known: these parts cover all the ground, so nothing is left to seek")
        on = Domain(mesh, [Group(mesh.topology.dim, None, "sought", sought)]).dx("sought")
    if blocky:
        return Unknown(function, transform="log", on=on, penalty="tv", length=ground.length)

    places = _prior_coordinates(ground, space.tabulate_dof_coordinates()[:, : mesh.geometry.dim])
    # Each part is moved away from the others, so that the prior hardly ties it to them.
    gap = 2 * ground.length if ground.geometry == "body" else 4 * ground.depth
    moved = places[:, -1].copy()
    for number, name in enumerate((each for each in parts if each not in known), start=1):
        cells = entry[domain.cells(name)]
        places[cells, -1] = moved[cells] + number * gap
    coordinates = [dolfinx.fem.Function(space) for _ in places.T]
    for axis, column in zip(coordinates, places.T, strict=True):
        axis.x.array[:] = column
    return Unknown(
        function,
        transform="log",
        on=on,
        penalty="matern",
        coordinates=coordinates,
        shortest=_SHORTEST * ground.spacing,
        layered=ground.geometry != "body",
    )


def ratio_unknown(resistivity: Unknown, number: int) -> Unknown:
    """A later survey's resistivity over the first one's, with a prior of the same kind."""
    ratio = dolfinx.fem.Function(resistivity.function.function_space, name=f"ratio_{number}")
    ratio.x.array[:] = 1.0
    return replace(resistivity, function=ratio, name=None, bounds=(None, None), background=None)


def _prior_coordinates(ground: Ground, points: Array) -> Array:
    """The place in plan and the depth. The padding shrinks to a rim as wide as the depth shown."""
    if ground.geometry == "body":
        return points.copy()
    places = np.column_stack([points[:, :-1], ground.depths(points)])
    lower, upper = ground.plan
    inside = places.clip(np.r_[lower, 0.0], np.r_[upper, ground.depth])
    beyond = places - inside
    places = inside + beyond / (1 + abs(beyond) / ground.depth)
    # The fine structure that the electrodes see around them says little about thin layers below.
    unit = _DOUBLING * ground.spacing
    below = np.maximum(places[:, -1] - ground.depths(ground.electrodes).max(), 0.0)
    places[:, -1] += unit * np.log1p(below / unit) - below
    return places
