"""A quantity that is measured by sensors at points."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.statistics._extent import judge_extent
from femsesop.fem.definition._measurement import Observation
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._points import bounding_box, format_point, locate
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import (
    Observable,
    check_dependence,
    part_of_state,
    space_like,
)
from femsesop.fem.observations._operator import ObservationOperator, bind
from femsesop.fem.observations._places import MovingPlaces, as_table, coordinates_of
from femsesop.fem.observations._pointwise import Pointwise
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._wave_points import sensors_beyond, wave_observable, why_not_beyond

# In cells: how far outside rounding leaves a point, and how far a curved boundary's polygon does.
_ON_THE_MESH, _BEYOND_A_CURVE = 1e-4, 0.05


@dataclass(frozen=True, eq=False)
class Points(Observation):
    """A quantity measured at m points, with the mean norm ``(Σ |r_i|^s / m)^(1/s)``.

    Attributes:
        quantity: The state, a part of it, or a UFL expression of the state and the unknowns. An
            expression is computed from the values and gradients at each point. Where it jumps
            between cells, as a stress does, one cell is read: the same on any number of ranks.
        points: Their coordinates, one point a row, the same on every rank. A coordinate may be an
            expression of Constants, which may be unknowns.
        snap: How far outside the mesh a point may lie, to be moved onto it. The default is a
            quarter of the nearest cell's diameter, which covers a curved boundary's polygon.
        describe: Names the point with a given index in a message.
        scattered: Whether the readings lack the field that the sources have in the uniform medium
            beyond an absorbing boundary. With such a boundary, points may lie beyond it.
    """

    quantity: Any
    points: ArrayLike
    _: KW_ONLY
    snap: float | None = None
    describe: Callable[[int], str] = "point {}".format
    scattered: bool = False

    def __post_init__(self) -> None:
        if inputs_of(self.points):
            object.__setattr__(self, "points", as_table(self.points))


@bind.register
def _(sensors: Points, equation: Equation) -> ObservationOperator:
    mesh, given = equation.state.function_space.mesh, coordinates_of(sensors.points)
    dim = mesh.geometry.dim
    if given.ndim != 2 or not given.size or given.shape[1] not in (dim, 3):
        raise InputError(f"points must have the shape (m, {dim}), not {given.shape}")
    if not (finite := np.isfinite(given).all(axis=1)).all():
        raise InputError(f"{sensors.describe(int(finite.argmin()))} has no finite coordinates")
    places, mine = given[:, :dim], share(mesh.comm, len(given))
    every = np.pad(places, ((0, 0), (0, 3 - dim)))
    beyond = sensors_beyond(equation, sensors.quantity, every, sensors.scattered)
    inside = np.flatnonzero(~beyond)
    rows = inside[(mine.start <= inside) & (inside < mine.stop)]
    points = every[rows]

    def complain(index: int) -> str:
        place = format_point(mesh, points[index])
        return f"{sensors.describe(int(rows[index]))}, at {place}, lies outside the mesh"

    box, located = bounding_box(mesh), []

    def evaluation(space: dolfinx.fem.FunctionSpace) -> Matrix:
        try:
            located.append(locate(space, points, complain, sensors.snap))
        except InputError as error:
            if cause := why_not_beyond(equation) or judge_extent(places[inside], *box):
                raise InputError(f"{error}. {cause}") from None
            raise
        return located[-1].matrix

    sample: Callable[[np.ndarray], np.ndarray]
    spread: Callable[[np.ndarray], np.ndarray]
    observable = part_of_state(equation, sensors.quantity)
    moving = (
        MovingPlaces(sensors.points, mesh, sensors.describe) if inputs_of(sensors.points) else None
    )
    if equation.incident and (sensors.scattered or beyond.any()):
        if moving:
            raise InputError("a sensor that moves must read the total field, inside the mesh")
        matrix = evaluation(equation.state.function_space)
        observable = wave_observable(equation.incident, every, beyond, matrix, sensors.scattered)
        sample = spread = np.copy
    elif observable and not moving:
        matrix = evaluation(observable.space)
        sample, spread = matrix.apply, matrix.apply_transpose
    else:
        if not observable:
            check_dependence(equation, sensors.quantity)
        quantity = _in_whole_field(sensors.quantity, equation) if observable else sensors.quantity
        term = Pointwise(equation, quantity, moving or places[mine], evaluation)
        space = space_like(equation, ("DG", 0), sensors.quantity.ufl_shape)
        observable = Observable(space, [term], sparse.eye_array(term.size))
        sample = spread = np.copy
        if not located:  # A quantity without fields is still read inside the mesh.
            evaluation(space)
    diameters, distances = (np.concatenate(mesh.comm.allgather(each)) for each in located[0][1:])
    components = observable.space.dofmap.index_map_bs
    shape = (len(given), components) if components > 1 else (len(given),)
    doubt = None if beyond.any() else judge_extent(places, *box, float(np.median(diameters)))
    outside = len(np.unique(places[inside][distances > _ON_THE_MESH * diameters], axis=0))
    if not doubt and (distances > _BEYOND_A_CURVE * diameters).any():
        doubt = (
            f"{outside:,} point{' lies' if outside == 1 else 's lie'} just outside the mesh. Such "
            f"points are moved onto it, by at most {distances.max():.2g} for "
            f"{sensors.describe(int(inside[distances.argmax()]))}."
        )
    readings = Readings.in_rows(
        mesh.comm, shape, places=places, describe=sensors.describe, doubt=doubt, outside=outside
    )
    return ObservationOperator(readings, observable, sample, spread)


def _in_whole_field(part: dolfinx.fem.Function, equation: Equation) -> Any:
    """A part made by ``sub``, as an expression of the field that it is a part of."""
    fields = equation.fields
    whole = next(f for f in fields if f is part or np.shares_memory(part.x.array, f.x.array))
    space, first = whole.function_space, 0
    for k in part.function_space.component():
        first += sum(space.sub(j).value_size for j in range(k))
        space = space.sub(k)
    if whole is part:
        return whole
    entries = [whole[index] for index in np.ndindex(whole.ufl_shape)][first:][: space.value_size]
    return ufl.as_vector(entries) if part.ufl_shape else entries[0]
