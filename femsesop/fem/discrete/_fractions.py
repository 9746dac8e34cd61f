"""Integrals over regions that the cells do not follow.

Quadrature points see such a region with another volume. So in a cut cell, each branch of the
integrand is integrated over the whole cell, times its region's volume fraction.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import IntegralType
from scipy import sparse
from ufl import classes
from ufl.algorithms.analysis import extract_arguments, extract_type

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._branches import Branches
from femsesop.fem.discrete._cuts import (
    at_positions,
    depends_on_position_alone,
    in_words,
    outcomes,
    position_tests,
)
from femsesop.fem.discrete._derived import DerivedFunction
from femsesop.fem.discrete._domain import subdomain_groups
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._inputs import Input, inputs_of, storage
from femsesop.fem.discrete._jumps import summands
from femsesop.fem.discrete._laminate import Laminate
from femsesop.fem.discrete._level_sets import LevelSets
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._regions import Regions
from femsesop.fem.discrete._rules import REMEDY, size_note

# The share of a region's resistance whose loss is worth a warning.
_RESISTANCE = 0.03
# Where the contrast is not known, the loss is an upper bound.
_RESISTANCE_AT_WORST = 0.1
# The kinds of integral that get volume fractions.
WEIGHED_INTEGRALS = "cell", "exterior_facet"


def weighed(form: ufl.Form, unknowns: Collection[Input] = (), state: Any = None) -> ufl.Form:
    """The form with volume fractions in its cut cells and boundary facets. Collective.

    Args:
        form: The form.
        unknowns: The fractions follow the edges that these move.
        state: If the form is its residual, the cells on such an edge conduct as laminates.
    """
    integrals = []
    for integral in form.integrals():
        terms = list(summands(integral.integrand()))
        new = [_weighed_term(term, integral, unknowns, state) for term in terms]
        is_same = all(a is b for a, b in zip(new, terms, strict=True))
        integrals.append(integral if is_same else integral.reconstruct(sum(new)))
    is_same = all(a is b for a, b in zip(integrals, form.integrals(), strict=True))
    return form if is_same else ufl.Form(integrals)


def region_notes(
    form: ufl.Form, unknowns: Collection[Input], t: Any = None, state: Any = None
) -> Iterator[str]:
    """A warning for each region that ``weighed`` leaves wrong. Collective.

    Args:
        form: The form as it was stated. Its Constants are taken at their present values.
        unknowns: As for ``weighed``.
        t: The Constant that holds the time.
        state: As for ``weighed``.
    """
    for integral in form.integrals():
        for term in summands(integral.integrand()):
            if branches := moving_branches(term, unknowns):
                if state is None or not Laminate(branches.values, state):
                    regions = _regions(term, position_tests(term), integral)
                    yield from _resistance_notes(regions, integral, t) if regions else ()
                continue
            tests = [each for each in position_tests(term) if inputs_of(each).isdisjoint(unknowns)]
            if (regions := _regions(term, tests, integral)) is None:
                continue
            unweighed: Regions | None = regions
            if integral.integral_type() not in WEIGHED_INTEGRALS:
                pass
            elif movable := [each for each in tests if inputs_of(each)]:
                fixed = _regions(term, [each for each in tests if not inputs_of(each)], integral)
                if fixed and fixed.can_be_weighed:
                    unweighed = _regions(term, movable, integral)
            elif regions.can_be_weighed:
                unweighed = None
            if unweighed and (note := size_note(_name(unweighed, t), _size_error(unweighed))):
                yield note
            else:
                yield from _resistance_notes(regions, integral, t)


def _resistance_notes(regions: Regions, integral: ufl.Integral, t: Any) -> Iterator[str]:
    if integral.integral_type() == "cell" and (share := _lost_resistance(regions)):
        yield (
            f"The cells do not follow {_name(regions, t)}. The cut cells take the mean "
            f"coefficient, which loses up to {100 * share:.0f} % of its resistance to a "
            f"flow across it. {REMEDY}"
        )


def _name(regions: Regions, t: Any) -> str:
    """For a message, with the values of the Constants."""
    text = in_words(regions.tests)
    for each in inputs_of(*regions.tests):
        value = ", ".join(f"{entry:g}" for entry in storage(each).ravel())
        word = "t" if each is t else f"[{value}]" if each.ufl_shape else value
        text = re.sub(rf"\b{re.escape(str(each))}\b", word, text)
    return f"the region given by {text}"


def _size_error(regions: Regions) -> float:
    """The largest relative change of a volume, if each entity goes to its midpoint's region."""
    parts, comm = regions.parts, regions.mesh.comm
    volumes = parts.volumes * regions.weights
    middles = dolfinx.mesh.compute_midpoints(regions.mesh, regions.dim, regions.entities)
    # A part that comes out like its entity's midpoint tells the region of that.
    _, rows = outcomes(regions.tests, np.vstack([parts.middles, middles]))
    region_of_row = np.full(rows.max(initial=0) + 1, -1)
    region_of_row[rows[: volumes.size]] = regions.numbers
    chosen = region_of_row[rows[volumes.size :]][parts.owners]
    chosen = np.where(regions.are_cut & (chosen >= 0), chosen, regions.numbers)
    seen = comm.allreduce(np.bincount(chosen, volumes, len(regions.branches)).astype(float))
    return np.abs(seen / regions.totals(volumes) - 1).max(initial=0.0)


def _weighed_term(
    term: Any, integral: ufl.Integral, unknowns: Collection[Input], state: Any
) -> Any:
    if integral.integral_type() not in WEIGHED_INTEGRALS:
        return term
    if branches := moving_branches(term, unknowns):
        return _moving_term(branches, integral, state)
    tests = [each for each in position_tests(term) if not inputs_of(each)]
    regions = _regions(term, tests, integral)
    if regions is None or not regions.can_be_weighed:
        return term
    mesh, cut = regions.mesh, regions.cut_regions.tolist()
    cells = _cells_of(mesh, regions.dim, regions.entities)[regions.parts.owners]
    # At a corner, the boundary facets of one cell share their fractions.
    chosen = np.isin(cells, cells[regions.are_cut])
    columns = np.array([cut.index(k) if k in cut else -1 for k in range(len(regions.branches))])
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, (len(cut) + 1,)))
    fractions = dolfinx.fem.Function(space, name="volume fractions")
    # The last column is for the term as it stands, which serves in all other cells.
    table = fractions.x.array.reshape(-1, len(cut) + 1)
    places = space.dofmap.list[cells[chosen], 0], columns[regions.numbers[chosen]]
    np.add.at(table, places, (regions.parts.volumes * regions.weights)[chosen])
    table[~table.any(axis=1), -1] = 1
    table /= table.sum(axis=1, keepdims=True)
    terms = [*(regions.branches[k] for k in cut), term]
    return sum(fractions[k] * each for k, each in enumerate(terms))


def _moving_term(branches: Branches, integral: ufl.Integral, state: Any) -> Any:
    mesh, count = mesh_of(integral), len(branches.values)
    dim, entities = entities_of(mesh, integral)
    laminate = state is not None and dim == mesh.topology.dim and Laminate(branches.values, state)
    sets = LevelSets(branches, mesh, dim, entities, with_normals=bool(laminate))
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, (sets.width,)))
    rows = space.dofmap.list[_cells_of(mesh, dim, entities), 0]
    # At a corner, the boundary facets of one cell share their fractions.
    shares = sets.sizes / np.bincount(rows, sets.sizes)[rows]
    shape = len(space.dofmap.list), rows.size
    means = sparse.csr_array((shares, (rows, np.arange(rows.size))), shape)
    table = DerivedFunction(space, inputs_of(branches.levels), lambda *by: means @ sets.table(*by))
    fractions = [table[k] for k in range(count)]
    mean = sum(share * each for share, each in zip(fractions, branches.values, strict=True))
    if not laminate:
        return mean
    columns = np.arange(count, sets.width).reshape(mesh.geometry.dim, -1).tolist()
    normals = ufl.as_matrix([[table[k] for k in row] for row in columns])
    return mean + laminate.correction(fractions, normals)


def mesh_of(integral: ufl.Integral) -> dolfinx.mesh.Mesh:
    """The mesh that it integrates over."""
    return dolfinx.mesh.Mesh(integral.ufl_domain().ufl_cargo(), integral.ufl_domain())


def _regions(term: Any, tests: list[Any], integral: ufl.Integral) -> Regions | None:
    """Those of a term, if they cut any entity of its integral."""
    if not tests or integral.integral_type() not in (*WEIGHED_INTEGRALS, "interior_facet"):
        return None
    mesh = mesh_of(integral)
    regions = Regions(term, tests, mesh, *entities_of(mesh, integral))
    return None if regions.is_followed else regions


def entities_of(mesh: dolfinx.mesh.Mesh, integral: ufl.Integral) -> tuple[int, np.ndarray]:
    """The dimension of an integral, and the entities of it that this rank owns."""
    kind, dim = IntegralType[integral.integral_type()], mesh.topology.dim
    if kind == IntegralType.cell:
        entities = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    else:
        mesh.topology.create_connectivity(dim - 1, dim)
        mesh.topology.create_connectivity(dim, dim - 1)
        dim, entities = dim - 1, dolfinx.mesh.exterior_facet_indices(mesh.topology)
        if kind == IntegralType.interior_facet:
            every = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
            entities = np.setdiff1d(every, entities)
    wanted, data = np.ravel(integral.subdomain_id()).tolist(), integral.subdomain_data()
    if data is None or "everywhere" in wanted:
        return dim, entities
    tagged = [some for number, _, some in subdomain_groups(mesh, data, kind) if number in wanted]
    return dim, entities[np.isin(entities, np.concatenate([[], *tagged]))]


def _cells_of(mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> np.ndarray:
    links = mesh.topology.connectivity(dim, mesh.topology.dim)
    return links.array[links.offsets[entities]]


def _lost_resistance(regions: Regions) -> float:
    """The largest share of a region's resistance that the arithmetic mean loses, if it matters.

    That mean is right for a flow along the edge. One across it meets the harmonic mean.
    """
    parts, worst = regions.parts, 0.0
    # A factor such as 2πr widens the cross-section, and so lowers the resistance.
    lengths = parts.volumes / regions.weights
    for coefficient in _conductivities(regions.integrand):
        a = np.zeros(1) if coefficient is None else at_positions(coefficient, parts.middles)
        is_known = not anywhere(regions.mesh.comm, ~(a > 0))
        loss = _loss_of_mean(regions, a) if is_known else 1.0
        share = (regions.totals(lengths * loss * regions.are_cut) / regions.totals(lengths)).max()
        if share > (_RESISTANCE if is_known else _RESISTANCE_AT_WORST):
            worst = max(worst, share)
    return worst


def _loss_of_mean(regions: Regions, a: Array) -> Array:
    """For the more resistive parts of each cell, one less the ratio of the two means."""
    sums, volumes = regions.parts.sums, regions.parts.volumes
    arithmetic, harmonic = sums(volumes * a) / sums(volumes), sums(volumes) / sums(volumes / a)
    return np.where(a < arithmetic, 1 - harmonic / arithmetic, 0.0)


def _conductivities(node: Any) -> Iterator[Any]:
    """The jumping coefficients of the test function's gradient. None stands for one with fields."""
    if not position_tests(node):
        return
    derivatives = extract_type(node, classes.Derivative)
    if extract_arguments(node) and not any(map(extract_arguments, derivatives)):
        return
    if isinstance(node, classes.Condition):
        yield None
    elif depends_on_position_alone(node) and not (
        isinstance(node, classes.Product) or node.ufl_shape or node.ufl_free_indices
    ):
        yield node
    else:
        yield from (found for each in node.ufl_operands for found in _conductivities(each))
