"""Integrals, means and total fluxes, each as one reading."""

from typing import Any

import dolfinx
import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._reading import Reading
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._observations import entities_of, measure_over
from femsesop.fem.discrete._assembly import compile_form
from femsesop.fem.discrete._domain import Group
from femsesop.fem.discrete._parallel import anywhere
from femsesop.problems._system import quadrature_degree

# A surface of revolution with a mean radius below this share of the body's is the axis itself.
_ON_THE_AXIS = 1e-12


def observe_reading(reading: Reading, equation: CaseModel) -> Any:
    """The observation of the equation's state."""
    if reading.along:
        return _along_line(reading, equation)
    domain = equation.surface if reading.flux else equation.domain
    dim, entities = entities_of(domain, reading.flux or reading.on, reading.region, reading.where)
    if reading.quantity is None:
        return _total_flux(reading, equation, entities)
    quantity, measure = (
        _scalar(reading.quantity, equation),
        measure_over(domain, dim, entities),
    )
    if quantity is not equation.state:
        measure = measure(degree=quadrature_degree(equation.state.function_space))
    if reading.integral:
        return fs.Integral(equation.weighted(quantity), measure)
    if equation.is_axisymmetric:
        quantity = _by_radius(equation, quantity, _mean_radius(domain, measure))
    return fs.Mean(quantity, measure)


def _scalar(formula: Formula, equation: CaseModel) -> Any:
    equation.observed(formula)
    quantity = equation.scope.symbolic(formula)
    return equation.system.shaped(quantity, ufl.zero(), f"a single reading of {formula.text!r}")


def _along_line(reading: Reading, equation: CaseModel) -> fs.Mean:
    assert reading.along and reading.quantity
    dimension = equation.domain.mesh.geometry.dim
    if any(len(end) != dimension for end in reading.along):
        raise fs.InputError(f"along: each end of the line needs {dimension} coordinates")
    quantity, (start, end) = _scalar(reading.quantity, equation), reading.along
    if equation.is_axisymmetric and start[0] != end[0]:
        quantity = _by_radius(equation, quantity, (start[0] + end[0]) / 2)
    return fs.Mean(quantity, along=reading.along)


def _by_radius(equation: CaseModel, quantity: Any, mean_radius: float) -> Any:
    """What has, as its plain mean, the quantity's mean over the body of revolution."""
    mesh = equation.domain.mesh
    largest = max(mesh.comm.allgather(mesh.geometry.x[:, 0].max(initial=0.0)))
    if mean_radius <= _ON_THE_AXIS * largest:
        return quantity
    return quantity * ufl.SpatialCoordinate(mesh)[0] / dolfinx.fem.Constant(mesh, mean_radius)


def _mean_radius(domain: fs.Domain, measure: ufl.Measure) -> float:
    mesh = domain.mesh
    power = dolfinx.fem.Constant(mesh, 0.0)
    form = compile_form((power * ufl.SpatialCoordinate(mesh)[0] + 1 - power) * measure)
    size = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))
    power.value = 1.0
    return float(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form)) / size)


def _total_flux(reading: Reading, equation: CaseModel, facets: np.ndarray) -> Any:
    """From the residual where u is held, and elsewhere from the condition itself."""
    domain = equation.domain
    comm, dim = domain.mesh.comm, domain.mesh.topology.dim - 1
    if not anywhere(comm, facets.size):
        raise fs.InputError("flux: this boundary is the axis, which has no area")
    name, component = str(reading.state), reading.component
    part, size = equation.system.space(name), equation.system[name].ufl_shape
    if component not in (range(*size) if size else [None]):
        wanted = f"its component, from 0 to {size[0] - 1}" if size else "no component"
        raise fs.InputError(f"the flux of {name} takes {wanted}")
    part = part.sub(component) if size > (1,) else part
    held, inflows = equation.held(name, component), equation.inflows[name]
    if component is not None:
        inflows = {on: each[component] for on, each in inflows.items()}
    is_held = np.isin(facets, domain.facets(held) if held else [])
    if not anywhere(comm, ~is_held):
        return fs.TotalFlux(
            measure_over(domain, dim, facets), part=part if part.component() else None
        )
    if anywhere(comm, is_held):
        raise fs.InputError(
            "flux: a part of this boundary has a Dirichlet condition and a part has none. Give "
            "each part a reading of its own"
        )
    shared = {on: np.intersect1d(facets, domain.facets(on)) for on in inflows}
    shared = {on: each for on, each in shared.items() if anywhere(comm, each.size)}
    groups = [Group(dim, k, None, each) for k, each in enumerate(shared.values())]
    parts, degree = fs.Domain(domain.mesh, groups), quadrature_degree(equation.state.function_space)
    form = sum(
        equation.weighted(inflows[on]) * parts.ds(k)(degree=degree) for k, on in enumerate(shared)
    )
    if not equation.depends_on_unknowns(form):
        raise fs.InputError("flux: the condition on this boundary fixes it, so it tells nothing")
    return fs.Integral(form)
