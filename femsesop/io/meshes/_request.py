"""Checking what is asked of a built-in mesh."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.io.meshes._outlines import Box, Disk, Outline
from femsesop.io.meshes._reference import DIMENSION
from femsesop.io.meshes._sizing import GROWTH, Sizing

# For each shape and cell type, the default first: the cells in one square or cube of the grid.
CELLS_PER_BOX: dict[str, dict[str, float]] = {
    "square": {"triangle": 2, "quadrilateral": 1},
    "cube": {"tetrahedron": 6, "hexahedron": 1},
    "disk": {"triangle": 1.5},
    "interval": {"interval": 1},
    "rectangle": {"triangle": 2, "quadrilateral": 1},
    "box": {"tetrahedron": 6, "hexahedron": 1},
}
SHAPE_DIMENSION = {shape: DIMENSION[next(iter(types))] for shape, types in CELLS_PER_BOX.items()}


def checked_cell_type(shape: str, cell_type: str | None) -> str:
    """The cell type, or the shape's default."""
    if shape not in CELLS_PER_BOX:
        raise InputError(f"there is no shape {shape!r}; choose from {', '.join(CELLS_PER_BOX)}")
    types = CELLS_PER_BOX[shape]
    if cell_type and cell_type not in types:
        raise InputError(f"the cell type of a {shape} is {' or '.join(types)}, not {cell_type!r}")
    return cell_type or next(iter(types))


def finite_numbers(value: ArrayLike | None, name: str) -> np.ndarray:
    """The argument of this name as an array."""
    try:
        numbers = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must hold finite numbers")
    return numbers


def _point(value: ArrayLike | None, name: str, default: float, dim: int) -> np.ndarray:
    point = np.full(dim, default) if value is None else finite_numbers(value, name)
    if point.shape != (dim,):
        raise InputError(
            f"{name} must have {dim} coordinate{'s' * (dim > 1)}, not {point.tolist()}"
        )
    return point


def checked_outline(
    shape: str,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    center: ArrayLike | None,
    radius: float | None,
) -> Outline:
    """The region to mesh."""
    dim = SHAPE_DIMENSION[shape]
    if shape == "disk":
        if lower is not None or upper is not None:
            raise InputError("a disk takes center and radius, not lower and upper")
        [radius] = _point(radius, "radius", 1.0, 1)
        if not radius or radius < 0:
            raise InputError(f"radius must be positive, not {radius:g}")
        return Disk(_point(center, "center", 0.0, dim), radius)
    if center is not None or radius is not None:
        raise InputError(f"the shape {shape!r} takes lower and upper, not center and radius")
    box = Box(_point(lower, "lower", 0.0, dim), _point(upper, "upper", 1.0, dim))
    if (box.extent <= 0).any():
        raise InputError(
            f"upper, {box.upper.tolist()}, must exceed lower, {box.lower.tolist()}, on every axis"
        )
    return box


def checked_counts(cells: int | Sequence[int], outline: Outline) -> list[int]:
    """The cells along each axis. One number makes them as nearly square as it can."""
    extent = outline.extent
    given = list(cells) if isinstance(cells, Sequence | np.ndarray) else [cells]
    if not all(isinstance(count, Integral) and count >= 1 for count in given):
        raise InputError(f"cells must be 1 or more, and whole, not {cells}")
    if len(given) == 1:
        shares = (share.as_integer_ratio() for share in extent / extent.max())
        return [max((2 * int(given[0]) * top + down) // (2 * down), 1) for top, down in shares]
    if isinstance(outline, Disk) or len(given) != len(extent):
        raise InputError(f"cells must be one number, or one for each axis of a box, not {cells}")
    return [int(count) for count in given]


def checked_growth(growth: float | None, default: float) -> float:
    """A cell's size over its distance from a point."""
    if growth is not None and not 0 < growth <= 1:
        raise InputError(f"growth must be above 0 and at most 1, not {growth}")
    return growth or default


def checked_sizing(
    outline: Outline,
    towards: ArrayLike,
    finest: ArrayLike | None,
    growth: float | None,
    largest: float,
    scale: float,
) -> Sizing:
    """Check the user's grading, and scale it."""
    dim, points = len(outline.extent), finite_numbers(towards, "towards")
    if points.ndim == 1 and (dim == 1 or len(points) == dim):
        points = points.reshape(-1, dim)
    if points.shape[1:] != (dim,) or not len(points):
        raise InputError(f"towards must list points with {dim} coordinate{'s' * (dim > 1)} each")
    growth = checked_growth(growth, GROWTH[dim])
    sizes = None
    if finest is not None:
        sizes = finite_numbers(finest, "finest")
        if sizes.shape not in ((1,), (len(points),)) or (sizes <= 0).any():
            raise InputError("finest must be a positive number, or one for each point of towards")
        sizes = scale * np.broadcast_to(sizes, len(points))
    return Sizing.within(outline, points, sizes, scale * growth, largest)
