"""What is measured: fields on a region, values at points, and boundary fluxes."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import (
    FormMatrix,
    Matrix,
    Vector,
    compile_form,
    derivative,
    owned_size,
)
from femsesop.fem.discrete._nodes import (
    Nodes,
    basis_integrals,
    check_nodal,
    collapse,
    lumped_mass,
    without_rounding,
)
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._points import evaluation_matrix, format_point
from femsesop.fem.observations._readings import Readings, Sampler, Source
from femsesop.fem.statement._model import Model


@dataclass(frozen=True, eq=False)
class Field:
    """A quantity measured all over a region or a boundary, with its Ls norm there.

    Attributes:
        quantity: The state, a part of it (``u.sub(0)``), or any UFL expression of the state and
            the unknowns, such as ``a * dot(grad(u), grad(u))``. The state is read at its nodes.
            An expression is averaged over each cell, or on a boundary around each vertex.
        on: A measure such as ``dx(1)`` or ``ds(2)``. The default is the whole mesh.
    """

    quantity: Any
    on: ufl.Measure | None = None

    def _bind(self, model: Model) -> tuple[Readings, Sampler]:
        mesh = model.state.function_space.mesh
        measure = self.on or ufl.dx(mesh)
        if source := _part_of_state(model, self.quantity):
            mass = lumped_mass(source.space, measure)
        else:
            family = ("DG", 0) if measure.integral_type() == "cell" else ("Lagrange", 1)
            space = _space_like(mesh, family, self.quantity)
            mass = lumped_mass(space, measure)
            form = ufl.inner(self.quantity, ufl.TestFunction(space)) * measure
            source = _projected(model, form, _reciprocal(mass))
        return _at_nodes(source, Nodes.select(source.space, mass, "the observation"))


@dataclass(frozen=True, eq=False)
class Flux:
    """The conormal derivative, such as ``a ∂u/∂n`` or a traction, on a Dirichlet boundary.

    It is read off the residual, which is more accurate than the gradient of the state. Nodes on
    the rim of ``on`` are left out, because they also collect the flux next to it. On other
    boundaries the condition gives the flux as an expression, which ``Field`` can observe.

    Attributes:
        on: A boundary measure such as ``ds(2)``. The default is the whole boundary.
    """

    on: ufl.Measure | None = None

    def _bind(self, model: Model) -> tuple[Readings, Sampler]:
        space = model.state.function_space
        check_nodal(space, "a state whose flux is observed")
        whole = basis_integrals(space, ufl.ds(space.mesh))
        mass = whole if self.on is None else basis_integrals(space, self.on)
        constrained = np.zeros(model.state.x.array.size, dtype=bool)
        for bc in model.bcs:
            constrained[bc.dof_indices()[0]] = True
        components = space.dofmap.index_map_bs
        held = constrained[: mass.size].reshape(-1, components).all(axis=1).repeat(components)
        mass = without_rounding(space.mesh.comm, mass) * (held & (mass > (1 - 1e-9) * whole))
        nodes = Nodes.select(space, mass, "the flux (which needs a Dirichlet condition)")
        return _at_nodes(_projected(model, model.residual, _reciprocal(mass)), nodes)


@dataclass(frozen=True, eq=False)
class Points:
    """A quantity measured at m points, with the mean norm ``(Σ |r_i|^s / m)^(1/s)``.

    Attributes:
        quantity: The state, a part of it, or a UFL expression of the state and the unknowns.
        points: Their coordinates, one point a row, the same on every rank.
        snap: How far outside the mesh a point may lie, to be moved onto it. The default is a
            quarter of the nearest cell's diameter, which covers a curved boundary's polygon.
        describe: Names the point with a given index in a message.
    """

    quantity: Any
    points: ArrayLike
    _: KW_ONLY
    snap: float | None = None
    describe: Callable[[int], str] = "point {}".format

    def _bind(self, model: Model) -> tuple[Readings, Sampler]:
        mesh, given = model.state.function_space.mesh, np.asarray(self.points, dtype=float)
        dim = mesh.geometry.dim
        if given.ndim != 2 or not given.size or given.shape[1] not in (dim, 3):
            raise InputError(f"points must have the shape (m, {dim}), not {given.shape}")
        if not (finite := np.isfinite(given).all(axis=1)).all():
            raise InputError(f"{self.describe(int(finite.argmin()))} has no finite coordinates")
        mine = share(mesh.comm, len(given))
        points = np.pad(given[mine, :dim], ((0, 0), (0, 3 - dim)))

        def complain(index: int) -> str:
            place = format_point(mesh, points[index])
            return f"{self.describe(mine.start + index)}, at {place}, lies outside the mesh"

        source = _part_of_state(model, self.quantity) or self._local_projection(model)
        matrix: Matrix = evaluation_matrix(source.space, points, complain, self.snap)
        components = source.space.dofmap.index_map_bs
        shape = (len(given), components) if components > 1 else (len(given),)
        sampler = Sampler(source, matrix.apply, matrix.apply_transpose)
        return Readings.in_rows(mesh.comm, shape), sampler

    def _local_projection(self, model: Model) -> Source:
        """The expression's best approximation, cell by cell, in polynomials like the state's."""
        whole = model.state.function_space
        degree = max(whole.ufl_element().embedded_superdegree, 1)
        space = _space_like(whole.mesh, ("DG", degree), self.quantity)
        trial, test, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(whole.mesh)
        mass = FormMatrix(compile_form(ufl.inner(trial, test) * dx)).assemble()
        first, size = mass.petsc.getOwnershipRange()[0], space.element.space_dimension
        blocks = mass.rows()[:, first : first + owned_size(space)].tobsr((size, size))
        blocks.data = np.linalg.inv(blocks.data)
        return _projected(model, ufl.inner(self.quantity, test) * dx, blocks)


type Observation = Field | Flux | Points


def _at_nodes(source: Source, nodes: Nodes) -> tuple[Readings, Sampler]:
    return Readings.at_nodes(nodes), Sampler(source, lambda all: all[nodes.entries], nodes.embed)


def _part_of_state(model: Model, quantity: Any) -> Source | None:
    if not isinstance(quantity, ufl.core.expr.Expr):
        raise InputError(
            f"the observed quantity must be a Function or UFL expression: {quantity!r}"
        )
    if not isinstance(quantity, dolfinx.fem.Function):
        return None
    # A part made by `sub` is a Function of its own that shares the state's array.
    if quantity is not model.state and not np.shares_memory(quantity.x.array, model.state.x.array):
        return None
    space, entries = collapse(quantity.function_space)
    check_nodal(space, "an observed state (choose a part of a mixed one with .sub)")
    return Source(space, entries)


def _projected(model: Model, form: ufl.Form, inverse_mass: sparse.sparray) -> Source:
    inputs = [model.state, *(each.function for each in model.unknowns)]
    derivatives = [derivative(form, each) for each in inputs]
    if not any(derivatives):
        raise InputError(
            "the observed quantity depends on neither the model's state nor its unknown "
            "(inside an expression, take parts of the state with ufl.split, not .sub)"
        )
    space = form.arguments()[0].ufl_function_space()
    return Source(space, None, Vector(form), inverse_mass, derivatives)


def _reciprocal(mass: Array) -> sparse.sparray:
    return sparse.diags_array(np.divide(1.0, mass, out=np.zeros_like(mass), where=mass > 0))


def _space_like(mesh: dolfinx.mesh.Mesh, family: tuple[str, int], quantity: Any) -> Any:
    shape = quantity.ufl_shape
    return dolfinx.fem.functionspace(mesh, (*family, shape) if shape else family)
