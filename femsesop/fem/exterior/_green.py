"""The field of a point source in a uniform medium."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.spatial.distance import cdist

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._exterior import Mirror

type Complex = NDArray[np.complex128]

# A ring is summed over at most this many points of its half.
_MOST_AZIMUTHS = 512


@dataclass(frozen=True, eq=False)
class Green:
    """The outgoing solution of ``-ΔG + γ² G = δ``. A wave without loss has γ = ±ik.

    Points are rows with three columns. In a body of revolution, a source is a ring.
    """

    dimension: int
    is_axisymmetric: bool
    mirrors: Sequence[Mirror]

    def values(self, gamma: complex, points: Array, sources: Array, core: float = 0.0) -> Complex:
        """G, with a row for each point and a column for each source. It is flat within ``core``."""
        total = np.zeros((len(points), len(sources)), dtype=complex)
        for weight, images in self._images(gamma, points, sources, core):
            total += weight * self._radial(gamma, np.maximum(cdist(points, images), core), 0)
        return total

    def slopes(self, gamma: complex, points: Array, normals: Array, sources: Array) -> Complex:
        """Likewise its derivative along a direction at each point."""
        total = np.zeros((len(points), len(sources)), dtype=complex)
        for weight, images in self._images(gamma, points, sources, 0.0):
            r = cdist(points, images)
            along = np.sum(points * normals, axis=1)[:, None] - normals @ images.T
            total += weight * along / r * self._radial(gamma, r, 1)
        return total

    def reflections(self, points: Array, is_direction: bool = False) -> list[tuple[int, Array]]:
        """Some points and their mirror images, each with its sign."""
        found = [(1, points)]
        for each in self.mirrors:
            offset = 0.0 if is_direction else each.offset
            found += [
                (sign * each.sign, x - 2 * np.outer(x @ each.normal - offset, each.normal))
                for sign, x in found
            ]
        return found

    def _images(
        self, gamma: complex, points: Array, sources: Array, core: float
    ) -> Iterator[tuple[float, Array]]:
        count = 1
        if self.is_axisymmetric:
            # The midpoint rule converges as exp(-2 count gap / radius), once it follows the phase.
            radii = np.sqrt(np.abs(np.outer(points[:, 0], sources[:, 0])))
            gaps = np.maximum(cdist(points, sources), max(core, 1e-100))
            needed = np.max((6 / gaps + abs(gamma)) * radii, initial=0.0)
            count = min(math.ceil(needed) + 4, _MOST_AZIMUTHS) if needed else 1
        for sign, images in self.reflections(sources):
            if not self.is_axisymmetric:
                yield sign, images
                continue
            r, z, _ = images.T
            for angle in (np.arange(count) + 0.5) * np.pi / count:
                yield sign / count, np.column_stack([r * np.cos(angle), z, r * np.sin(angle)])

    def _radial(self, gamma: complex, r: Array, order: int) -> Complex:
        """G in free space, or its first derivative by the distance."""
        dimension = self.dimension + self.is_axisymmetric
        if dimension == 2:
            return (-gamma) ** order * _bessel_k(order, gamma, r) / (2 * np.pi)
        decay = np.exp(-gamma * r)
        if dimension == 1:
            return (-gamma) ** order * decay / (2 * gamma)
        return (-gamma - 1 / r) ** order * decay / (4 * np.pi * r)


def _bessel_k(order: int, gamma: complex, r: Array) -> Complex:
    """K(γr). Without loss it is a Hankel function, which real routines give ten times faster."""
    if gamma.real:
        return special.kv(order, gamma * r)
    x, turn = abs(gamma) * r, -1j * np.sign(gamma.imag)
    j, y = (special.j1, special.y1) if order else (special.j0, special.y0)
    return np.pi / 2 * turn ** (order + 1) * (j(x) + turn * y(x))
