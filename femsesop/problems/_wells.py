"""The terms of a well, in the equation of a head.

The mesh holds the water inside the well, and a thin ring around it. The inside conducts so well
that it has one level, and stores what the casing does. The ring stores nothing, and resists as the
skin does. So the well needs no unknown of its own, and every derivative follows from the form.
"""

import math
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._assembly import compile_form
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import inputs_of, is_field
from femsesop.io.meshes._wells import GROUND, INNER, Well
from femsesop.problems._calculus import Calculus

# The skin factor of a well without skin. The ground's own resistance is 1 or more.
_LEAST_SKIN = 1e-4
# With L the screen's length over its radius, the inside conducts _ACROSS L times better than the
# ground, and _ALONG L² times along the screen. Higher ratios would only lose digits in the solver.
_ACROSS, _ALONG = 1e4, 1e3

# A term of the weak form: a value, the test function that it multiplies, and a measure.
type Integral = tuple[Any, Any, ufl.Measure]


def ground(domain: Domain, wells: Sequence[Well]) -> ufl.Measure:
    """The cells outside these wells. Any other well of the mesh is filled with ground."""
    if not wells:
        return domain.dx()
    names = [str(tag.name) for tag in domain.tags]
    stated = {each.name for each in wells}
    others = [name for name in names if f"{name} skin" in names and name not in stated]
    return domain.dx([GROUND, *others, *(f"{name} skin" for name in others)])


class MeshedWell:
    """A well on the mesh of an equation."""

    def __init__(self, well: Well, body: Calculus) -> None:
        self._well, self._body, domain = well, body, body.domain
        if body.is_axisymmetric != (well.at is None):
            raise InputError(
                f"the well {well.name} needs either a centre `at` in a plan view, or an "
                "axisymmetric equation"
            )
        if not any(tag.name == well.ring for tag in domain.tags):
            raise InputError(f"the mesh has no well {well.name}. Give the mesh the same wells")
        self._inside, self._ring = domain.dx(well.name), domain.dx(well.ring)
        mesh = domain.mesh
        self._nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][domain.cells(well.name)].ravel()]
        radii = (
            np.hypot(*(self._nodes[:, :2] - well.at).T)
            if well.at is not None
            else self._nodes[:, 0]
        )
        if not math.isclose(self._largest(radii), INNER * well.radius, rel_tol=1e-3):
            raise InputError(f"the well {well.name} has another radius or centre in the mesh")
        self._is_upright = body.is_axisymmetric and mesh.geometry.dim == 2
        heights = self._nodes[:, 1]
        self._length = self._largest(heights) + self._largest(-heights) if self._is_upright else 1.0

    def conduction(
        self, flux: Any, v: Any, state: dolfinx.fem.Function, slot: Any
    ) -> list[Integral]:
        """The flow through the skin and along the well. ``slot`` is the head's subspace."""
        body, gradient = self._body, self._body.grad(v)
        # The root makes a negative skin fail, so that a fit steps back from it.
        skin = ufl.sqrt(self._number("skin") + _LEAST_SKIN) ** 2
        slenderness = self._length / self._well.radius if self._is_upright else 1.0
        terms = [
            (-math.log(INNER) / skin * flux, gradient, self._ring),
            (body.as_expression(_ACROSS * max(slenderness, 10.0)) * flux, gradient, self._inside),
        ]
        if self._is_upright:
            head = ufl.split(state)[slot.component()[0]] if len(slot.component()) else state
            ratio = body.as_expression(_ALONG * slenderness**2)
            # With the mean, a tight layer along the screen does not divide the well.
            mean = body.as_expression(self._mean_conductivity(flux, state, slot))
            terms.append((ratio * (flux[1] + mean * head.dx(1)), v.dx(1), self._inside))
        return terms

    def storage(self, rate: Any, v: Any) -> list[Integral]:
        """The casing's storage, spread over the inside. A steady state has no ``rate``."""
        casing = self._number("casing_radius")
        if rate is None or isinstance(casing, ufl.classes.Zero):
            if not isinstance(self._number("slug"), ufl.classes.Zero):
                raise InputError(
                    f"the slug in the well {self._well.name} needs time, and a casing_radius"
                )
            return []
        volume = self._body.as_expression((INNER * self._well.radius) ** 2 * self._length)
        return [(casing**2 / volume * rate, v, self._inside)]

    def slug(self) -> Any:
        """What the slug adds to the initial state. It falls to zero across the ring."""
        height, domain = self._number("slug"), self._body.domain
        if isinstance(height, ufl.classes.Zero):
            return height
        space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
        inside = dolfinx.fem.Function(space, name="slug")
        inside.x.array[space.dofmap.list[domain.cells(self._well.name)]] = 1
        inside.x.scatter_reverse(dolfinx.la.InsertMode.add)
        inside.x.scatter_forward()
        inside.x.array[:] = inside.x.array > 0
        return height * inside

    def _number(self, key: str) -> Any:
        value, role = (
            self._body.as_expression(getattr(self._well, key)),
            f"the {key} of the well {self._well.name}",
        )
        if value.ufl_shape or any(map(is_field, inputs_of(value))):
            raise InputError(f"{role} must be one number, and no field")
        if key != "slug" and not (present := Arithmetic(value).at(np.zeros(3)).item()) >= 0:
            advice = ". For a negative skin s, state the radius times exp(-s)" * (key == "skin")
            raise InputError(f"{role} must be 0 or more, not {present:g}{advice}")
        return value

    def _mean_conductivity(self, flux: Any, state: dolfinx.fem.Function, slot: Any) -> float:
        """The mean radial conductivity along the screen, for the unknowns' present values."""
        radius, mesh = dolfinx.fem.Function(state.function_space), self._body.domain.mesh
        part = radius.sub(slot.component()[0]) if len(slot.component()) else radius
        part.interpolate(lambda x: x[0])
        slope = differentiate(flux[0], state, radius)[0]
        if isinstance(slope, ufl.classes.Zero):
            return 0.0
        local = dolfinx.fem.assemble_scalar(compile_form(abs(slope) * self._ring(degree=2)))
        mean = mesh.comm.allreduce(local) / ((1 - INNER) * self._well.radius * self._length)
        return float(mean) if math.isfinite(mean) else 0.0

    def _largest(self, values: np.ndarray) -> float:
        return float(max(self._body.domain.mesh.comm.allgather(values.max(initial=-np.inf))))
