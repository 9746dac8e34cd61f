"""How many cells a wavelength has, and how many it needs, from the equation's own coefficients.

In each cell the equation is taken as −div(a grad u) + c u. Its wavenumber is then √(−c/a). Of a
system's components and directions the slowest counts, which in a solid is the shear wave.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.fem.discrete._assembly import Vector
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._points import bounding_box
from femsesop.fem.harmonic._real_form import RealForm, top_parts

# No rule of thumb asks for fewer nodes along a wavelength.
_FEWEST_NODES = 10
# A wave may gather this error of its phase, in radians, on its way across the mesh.
_PHASE_ERROR = 0.1
# What decays faster than this, as a share of its wavenumber, is a diffusion and travels nowhere.
_MOST_DECAY = 0.5
# This share of the cells may be coarser, as in the roughest spots of a reconstruction.
_EXCUSED = 0.02
# The terms that remain at this share of the frequency, such as a hoop stress, are no inertia.
_STATIC = 1e-6


@dataclass(frozen=True)
class WaveResolution:
    """The cells to a wavelength that a state has, and those that it needs at its degree."""

    cells: float
    needed: float
    degree: int


def resolutions(form: RealForm) -> Iterator[WaveResolution]:
    """That of each state that carries waves, for the values that the inputs hold. Collective."""
    mesh, omega = form.state.function_space.mesh, float(form.omega.value)
    coefficient, start = _Coefficients(form), 0
    sizes, (low, high) = _cell_sizes(mesh), bounding_box(mesh)
    for part in top_parts(form.state.function_space):
        half, degree = math.prod(part.value_shape) // 2, part.ufl_element().degree
        fastest = np.zeros(sizes.size, dtype=complex)
        for row in range(start, start + half):
            inertia = coefficient(row, half)
            if form.omega in inputs_of(form.residual):
                form.omega.value = _STATIC * omega
                inertia -= coefficient(row, half)
                form.omega.value = omega
            for axis in range(mesh.geometry.dim):
                with np.errstate(all="ignore"):
                    k = np.sqrt(-inertia / coefficient(row, half, axis))
                    is_wave = np.isfinite(k) & (np.abs(k.imag) < _MOST_DECAY * k.real)
                fastest = np.where(is_wave & (k.real > fastest.real), k, fastest)
        start += 2 * half
        k, h = (np.concatenate(mesh.comm.allgather(each)) for each in (fastest, sizes))
        if turn := np.quantile(k.real * h, 1 - _EXCUSED):
            k = k[k != 0]
            reach = 1 / np.maximum(np.abs(k.imag), 1 / np.max(high - low))
            yield WaveResolution(
                2 * np.pi / turn, _needed(degree, np.median(k.real * reach)), degree
            )


def _needed(degree: int, phase: float) -> float:
    """For a wave that travels so many radians, by the dispersion error of Ainsworth (2004)."""
    factor = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (4 * degree + 2)
    turn = (_PHASE_ERROR / (factor * phase)) ** (1 / (2 * degree))
    return max(_FEWEST_NODES / degree, 2 * np.pi / turn)


def _cell_sizes(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """For the cells of an even grid, and their simplices, this is its spacing."""
    dim = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    return mesh.h(dim, cells) / math.sqrt(dim)


class _Coefficients:
    """The integrals over each cell of the factors of u v, and of ∂u ∂v, in the residual."""

    def __init__(self, form: RealForm) -> None:
        mesh, shape = form.state.function_space.mesh, form.state.ufl_shape
        jacobian = differentiate(expand_derivatives(form.residual), form.state)[0]
        self._values, self._slopes = (
            [dolfinx.fem.Constant(mesh, np.zeros(each)) for _ in ("test", "trial")]
            for each in (shape, (*shape, mesh.geometry.dim))
        )
        stand_ins: dict[Any, Any] = {}
        for argument, value, slope in zip(
            jacobian.arguments(), self._values, self._slopes, strict=True
        ):
            stand_ins |= {argument: value, ufl.grad(argument): slope}
        cell = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        integrals = [
            each.reconstruct(ufl.replace(each.integrand(), stand_ins) * cell)
            for each in jacobian.integrals_by_type("cell")
        ]
        self._vector = Vector(ufl.Form(integrals))
        self._order = cell.ufl_function_space().dofmap.list[: _cell_sizes(mesh).size, 0]

    def __call__(self, row: int, half: int, *axis: int) -> np.ndarray:
        """The complex factor for a component, whose imaginary part lies ``half`` further on."""
        test, trial = self._slopes if axis else self._values
        parts = []
        for column in (row, row + half):
            test.value[row, *axis] = trial.value[column, *axis] = 1.0
            parts.append(self._vector.assemble()[self._order])
            test.value[...] = trial.value[...] = 0.0
        return parts[0] - 1j * parts[1]
