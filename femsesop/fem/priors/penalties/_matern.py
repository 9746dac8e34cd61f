"""The Gaussian prior that the data choose. It has a method of its own, and no Bregman distance."""

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._penalties import Penalty
from femsesop.core.statistics._assumptions import MaternField
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._padding import padding_of
from femsesop.fem.priors._support import FieldSupport
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation
from femsesop.fem.priors.penalties._lp import background


def build(variable: Variable, variation: Variation) -> Penalty:
    """Only the paper's methods ask for this."""
    raise InputError(
        f'the penalty "matern" of {variable.support.name} needs the default method. '
        'For smooth fields under the paper\'s methods, use "h1"'
    )


def gaussian_field(variable: Variable, entries: slice) -> MaternField:
    """The prior of an unknown that is this part of x."""
    unknown, support = variable.unknown, variable.support
    assert isinstance(support, FieldSupport)
    space, known = support.nodes.space, None
    geometry, topology = space.mesh.geometry, space.mesh.topology
    if isinstance(unknown.length, tuple) and len(unknown.length) != geometry.dim:
        raise InputError(
            f"the length of {support.name} must be one number, or one for each of the "
            f"{geometry.dim} axes, not {len(unknown.length)}"
        )
    positions = support.nodes.coordinates[:, : geometry.dim]
    if unknown.coordinates:
        if len(unknown.coordinates) != geometry.dim or space.dofmap.index_map_bs > 1:
            raise InputError(f"coordinates are {geometry.dim} fields, for a scalar unknown")
        positions = np.column_stack([support.take(f, "a coordinate") for f in unknown.coordinates])
        support.require(np.isfinite(positions).all(axis=1), "a coordinate is not finite")
    if variable.limits:
        lower, upper = variable.limits
        known = lower == upper
        if space.mesh.comm.allreduce(np.sum(~known & (np.isfinite(lower) | np.isfinite(upper)))):
            raise InputError(
                f'the penalty "matern" is a Gaussian prior, so {support.name} cannot have bounds. '
                'A transform keeps it in range: "log" above 0, or a logit between two values'
            )
    # The known values inform their surroundings through their departure from the mean.
    stated = variable.stated
    mean = background(variable, np.where(np.isfinite(stated), stated, variable.initial))
    return MaternField(
        support.name,
        entries,
        positions,
        np.asarray(mean),
        dimension=max(topology.dim - (support.measure.integral_type() != "cell"), 1),
        components=space.dofmap.index_map_bs,
        length=unknown.length,
        shortest=unknown.shortest or 0.0,
        layered=unknown.layered and not isinstance(unknown.length, tuple),
        scale=unknown.scale,
        known=known,
        logarithmic=unknown.transform == "log",
        is_padding=_is_padding(support),
    )


def _is_padding(support: FieldSupport) -> np.ndarray | bool:
    """True at the entries that belong to cells of the padding alone."""
    space = support.nodes.space
    if (padding := padding_of(space.mesh)) is None:
        return False
    shown = dolfinx.fem.Function(space)
    shown.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[np.flatnonzero(~padding)]] = 1.0
    shown.x.scatter_reverse(dolfinx.la.InsertMode.add)
    return support.pick(owned(shown)) == 0
