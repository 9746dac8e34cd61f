"""The shapes and the positions that the unknowns give, for the pictures."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes

from femsesop.driver._run import Run
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._cuts import at_positions, depends_on_position_alone, position_tests
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._inputs import (
    Input,
    inputs_of,
    is_field,
    is_uniform,
    preserved,
    storage,
    symbolic,
)
from femsesop.fem.discrete._level_sets import LevelSets
from femsesop.fem.observations._points import Points

_MOST_SHAPES = 3


def fitted_shapes(run: Run) -> list[dolfinx.fem.Function]:
    """The cell means of the coefficients whose edges were sought. Collective."""
    model = run.inversion.compiled.definition.model
    if not isinstance(model, Model):
        return []
    unknowns, time = {each.function for each in model.unknowns}, model.time
    stated = [each.integrand() for each in model.residual.integrals_by_type("cell")]
    stated += symbolic(list(time.initial_values) if time else [])
    found = dict.fromkeys(each for term in stated for each in _coefficients(term, unknowns))
    lasting = [each for each in found if not (time and inputs_of(each) & {time.t, *time.histories})]
    with _fitted(run, model):
        mesh = model.state.function_space.mesh
        means = [_cell_means(each, unknowns, mesh) for each in lasting[:_MOST_SHAPES]]
    return [each for each in means if each is not None]


def fitted_positions(run: Run) -> dict[str, list[list[float]]]:
    """The places of the sources and of the sensors that were sought. Collective."""
    definition = run.inversion.compiled.definition
    if not isinstance(model := definition.model, Model):
        return {}
    sources = [*model.sources, *(each for m in definition.elementary for each in m.sources)]
    seen = [each.observation for each in definition.elementary]
    tables: list[Any] = [e.points for e in seen if isinstance(e, Points) and inputs_of(e.points)]
    places = {
        "sources": [each.at for each in sources if inputs_of(each.at)],
        "sensors": [table[k, :] for table in tables for k in range(table.ufl_shape[0])],
    }
    unknowns = {each.function for each in model.unknowns}
    timed = {model.time.t, *model.time.histories} if model.time else set()
    found: dict[str, list[list[float]]] = {}
    with _fitted(run, model):
        for kind, listed in places.items():
            sought = [at for at in listed if inputs_of(at) & unknowns and not inputs_of(at) & timed]
            if rows := [Arithmetic(at).at(np.zeros(3))[: _axes(model)] for at in sought]:
                found[kind] = np.unique(rows, axis=0).tolist()
    return found


@contextmanager
def _fitted(run: Run, model: Model) -> Iterator[None]:
    """Meanwhile the model's unknown constants hold their estimates."""
    pairs = zip(model.unknowns, run.unknowns, strict=True)
    found = {each.function: value for each, value in pairs if not is_field(each.function)}
    with preserved(found):
        for item, value in found.items():
            storage(item)[...] = storage(value)
        yield


def _axes(model: Model) -> int:
    return model.state.function_space.mesh.geometry.dim


def _coefficients(node: Any, unknowns: Collection[Input]) -> Iterator[Any]:
    """The largest scalars of the position that hold a moving edge, without factors such as 2πr.

    Where the two sides of an edge hold fields, it is the indicator of one side.
    """
    if not _has_edge(node, unknowns):
        return
    operands = node.ufl_operands
    if isinstance(node, classes.Condition) and depends_on_position_alone(node):
        yield ufl.conditional(node, 1.0, 0.0)
        return
    has_weight = isinstance(node, classes.Product) and not all(
        is_uniform(each) or _has_edge(each, unknowns) for each in operands
    )
    is_plain = depends_on_position_alone(node) and not has_weight
    if is_plain and not (node.ufl_shape or node.ufl_free_indices):
        yield node
    else:
        yield from (found for each in operands for found in _coefficients(each, unknowns))


def _has_edge(node: Any, unknowns: Collection[Input]) -> bool:
    return not inputs_of(position_tests(node)).isdisjoint(unknowns)


def _cell_means(
    coefficient: Any, unknowns: Collection[Input], mesh: dolfinx.mesh.Mesh
) -> dolfinx.fem.Function | None:
    if not (branches := moving_branches(coefficient, unknowns)):
        return None
    means, dim = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0))), mesh.topology.dim
    entries = means.function_space.dofmap.list[:, 0]
    cells = np.arange(entries.size, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(mesh, dim, cells)
    values = np.column_stack([at_positions(each, middles) for each in branches.values])
    means.x.array[entries] = np.vecdot(LevelSets(branches, mesh, dim, cells).table(), values)
    return means
