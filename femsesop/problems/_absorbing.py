"""Boundaries through which waves leave, for any flux and source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from femsesop.core._errors import InputError
from femsesop.fem.definition._exterior import Exterior
from femsesop.fem.definition._frequency import Frequency
from femsesop.fem.definition._unknown import Unknown, names_of
from femsesop.fem.discrete._facets import facet_rule
from femsesop.fem.discrete._inputs import (
    copy_with,
    inputs_of,
    is_field,
    owned_values,
    preserved,
    storage,
)
from femsesop.fem.discrete._points import bounding_box
from femsesop.fem.exterior._medium import UNIFORM, BoundaryMeans, spread
from femsesop.fem.exterior._mirrors import find_mirrors
from femsesop.fem.harmonic._complex import parts
from femsesop.problems._calculus import Calculus

# The exact condition couples all nodes of the boundary. So many take about 5 GB.
_MOST_NODES = 5000
# An unknown is changed by this share. It counts if the medium follows by this share of that.
_NUDGE = 1e-3
_REFLECTIONS = {
    False: "It reflects about 7 % of a wave's amplitude at 30° from the normal, 17 % at 45° and "
    "33 % at 60°, and 8 to 16 % of a wave whose source is half a wavelength away.",
    True: "It reflects or converts up to 20 % of a wave's amplitude at 30° from the normal, and "
    "up to 40 % at 45° to 60°. Surface waves come back strongly too.",
}


@dataclass(frozen=True, eq=False)
class AbsorbingBoundary:
    """One state's absorbing boundary, and the terms of its equation that give the medium there.

    Attributes:
        body: The operators of the body.
        name: The state's.
        state: The Function that holds all states.
        first: The place of this state's first component in that.
        on: The boundary's tags.
        flux: The equation's.
        source: Likewise.
        held: The tags of each Dirichlet condition.
        exchanging: Likewise those where the flux depends on the state.
    """

    body: Calculus
    name: str
    state: dolfinx.fem.Function
    first: int
    on: Any
    flux: Any
    source: Any
    held: Sequence[Any]
    exchanging: Sequence[Any]

    def impedance(self, inertia: dolfinx.fem.Function | None, sign: int) -> Any:
        """The Z of the first-order condition, which is exact for a plane wave along the normal.

        In time, ``inertia`` holds ∂²u/∂t², and flux·n = −Z ∂u/∂t. At a frequency it is None,
        ``sign`` is that of iωt, and flux·n = −Z u. For a solid these are Lysmer and Kuhlemeyer's
        dashpots.
        """
        size, is_vector = self.body.dimension, bool(self.source.ufl_shape)
        n = ufl.FacetNormal(self.body.domain.mesh)
        mass = self._reaction(self.state if inertia is None else inertia)
        if isinstance(mass, ufl.classes.Zero):
            raise InputError(
                f"the boundary of {self.name} cannot absorb, because its equation has no waves: "
                "it needs dtt(...), or a frequency"
            )

        def root(stiffness: Any) -> Any:
            if inertia is not None:
                return ufl.sqrt(stiffness * mass)
            return complex(np.exp(0.25j * np.pi * sign)) * ufl.sqrt(-1j * sign * stiffness * mass)

        columns = [self._flux_of(k, n) for k in range(size if is_vector else 1)]
        if not is_vector:
            return root(sum(columns[0][j] * n[j] for j in range(size)))
        acoustic = [
            [sum(each[i, j] * n[j] for j in range(size)) for each in columns] for i in range(size)
        ]
        along = sum(n[i] * acoustic[i][k] * n[k] for i, k in np.ndindex(size, size))
        impedance = root(along) * ufl.outer(n, n)
        if size > 1:
            across = (sum(acoustic[i][i] for i in range(size)) - along) / (size - 1)
            impedance += root(across) * (ufl.Identity(size) - ufl.outer(n, n))
        return impedance

    def exterior(
        self, frequency: Frequency | None, unknowns: Sequence[Unknown]
    ) -> tuple[Exterior | None, list[str]]:
        """The medium for an exact condition, if there can be one, and what the user should know."""
        try:
            return self._exterior(frequency, unknowns)
        except _Inexact as cause:
            if self.body.dimension == 1 and not self.body.is_axisymmetric:
                return None, []
            return None, [
                f"The absorbing boundary of {self.name} is of first order, because {cause}. "
                f"{_REFLECTIONS[bool(self.source.ufl_shape)]} Keep it far from the object and the "
                "sensors, and check that a larger mesh gives the same result."
            ]

    def _exterior(
        self, frequency: Frequency | None, unknowns: Sequence[Unknown]
    ) -> tuple[Exterior, list[str]]:
        domain, is_axisymmetric = self.body.domain, self.body.is_axisymmetric
        if frequency is None:
            raise _Inexact("the equation is solved in time")
        if self.state.ufl_shape:
            raise _Inexact("the exact one needs a single scalar state")
        if self._has_advection():
            raise _Inexact("the medium moves")
        space, facets = self.state.function_space, domain.facets(self.on)
        if (count := np.unique(facet_rule(space, facets, 4).basis.indices).size) > _MOST_NODES:
            raise _Inexact(f"it has {count:,} nodes, and the exact one takes {_MOST_NODES:,}")
        held, exchanging = (
            np.concatenate([facets[:0], *map(domain.facets, each)])
            for each in (self.held, self.exchanging)
        )
        mirrors = find_mirrors(space, facets, held, exchanging, is_axisymmetric)
        if mirrors is None:
            raise _Inexact("it surrounds neither the mesh nor all but plane walls at right angles")
        axes = [ufl.as_vector(each) for each in np.eye(self.body.dimension).tolist()]
        columns = [self._flux_of(0, each) for each in axes]
        entries = [each[k] for each in columns for k in range(len(axes))]
        medium = [p for each in [self._reaction(self.state), *entries] for p in parts(each)]
        means = BoundaryMeans(domain.mesh, domain.ds(self.on), medium, is_axisymmetric)
        with preserved([frequency.omega]):
            _tune(frequency.omega, means, domain.mesh)
            notes = _check_medium(means, len(axes), unknowns, domain.mesh)
        comm, used = domain.mesh.comm, inputs_of(medium)
        sought = [each.function for each in unknowns if each.function in used]
        initial = {f: copy_with(f, owned_values(f, comm), comm, "beyond") for f in sought}
        known = tuple(ufl.replace(each, initial) for each in [*medium[2:4], *medium[:2]])
        return Exterior(domain.ds(self.on), known, mirrors, is_axisymmetric, frequency.sign), notes

    def _unit(self, component: int) -> Any:
        """The value of all states in which one component of this one is 1."""
        if not self.state.ufl_shape:
            return ufl.as_ufl(1.0)
        return ufl.as_vector(np.eye(self.state.ufl_shape[0])[self.first + component].tolist())

    def _flux_of(self, component: int, direction: Any) -> Any:
        """The flux for a unit slope of a component."""
        unit = self._unit(component)
        slope = ufl.outer(unit, direction) if unit.ufl_shape else direction
        return self._derivative(self.flux, ufl.grad(self.state), slope)

    def _reaction(self, field: dolfinx.fem.Function) -> Any:
        """The coefficient of the state, or of its acceleration, in the negative source."""
        change = self._derivative(self.source, field, self._unit(0))
        return -(change[0] if change.ufl_shape else change)

    def _derivative(self, expression: Any, node: Any, direction: Any) -> Any:
        """That by a field with its gradient held fixed, or by its gradient."""
        step = ufl.variable(dolfinx.fem.Constant(self.body.domain.mesh, 0.0))
        expression = expand_derivatives(expression)
        moved = {each: each for each in extract_type(expression, ufl.classes.Grad)}
        moved[node] = node + step * direction
        return expand_derivatives(ufl.diff(ufl.replace(expression, moved), step))

    def _has_advection(self) -> bool:
        ones = ufl.as_vector([1.0] * self.body.dimension)
        drifts = (
            self._derivative(self.source, ufl.grad(self.state), ones),
            self._derivative(self.flux, self.state, 1.0),
        )
        return not all(isinstance(each, ufl.classes.Zero) for each in drifts)


class _Inexact(Exception):
    """Why there is no exact condition."""


def _tune(omega: Any, means: BoundaryMeans, mesh: dolfinx.mesh.Mesh) -> None:
    """Choose the frequency at which the mesh is about a wavelength wide."""
    low, high = bounding_box(mesh)
    candidates, misses = 10.0 ** np.arange(-12, 18), []
    for omega.value in candidates:
        with np.errstate(all="ignore"):
            q, a = np.abs(means.values()[:, :2]).mean(axis=0)
            misses.append(abs(np.log(q / a * (np.max(high - low) / 6) ** 2)))
    omega.value = candidates[np.nan_to_num(misses, nan=np.inf).argmin()]


def _check_medium(
    means: BoundaryMeans, size: int, unknowns: Sequence[Unknown], mesh: dolfinx.mesh.Mesh
) -> list[str]:
    """Raise ``_Inexact`` unless it is uniform, isotropic and known. Return what is assumed."""
    values, notes = means.values(), []
    if not (variation := spread(values[:, :2])) <= UNIFORM:
        raise _Inexact(f"the medium varies along it, by {variation:.0%}")
    if np.abs(values[:, 1:] / values[:, 1:2] - np.eye(size).ravel()).max() > UNIFORM:
        raise _Inexact("the medium there is anisotropic")
    for unknown, name in zip(unknowns, names_of(unknowns), strict=True):
        with preserved([unknown.function]):
            entries = storage(unknown.function)
            entries[...] += _NUDGE * np.where(entries, entries, 1.0)
            change = np.abs(means.values()[:, :2] / values[:, :2] - 1).max()
        if change <= _NUDGE**2:
            continue
        if not is_field(unknown.function):
            raise _Inexact(f"the medium there depends on the unknown {name}")
        if unknown.on is None and unknown.known is None:
            notes.append(
                f"Beyond the absorbing boundary, {name} keeps the initial value it has there."
            )
    return notes
