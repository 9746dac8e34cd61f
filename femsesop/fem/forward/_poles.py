"""The forward map of ``Poles``, whose Jacobian is a matrix that costs no further solve.

Let u_i solve ``K u = e_i``, and v_j the transposed equation. Point j then reads ``v_j · K u_i`` of
source i, and the derivative of that is ``-v_j · K' u_i``. This is a sum over the cells, each of
which gives its table for all i and j by one small product. If K is symmetric, v is u.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import dolfinx
import numpy as np
from scipy import sparse

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._system import System
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._poles import Poles
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._cell_matrices import CellMatrices
from femsesop.fem.discrete._inputs import Input, assign_values, owned_values
from femsesop.fem.discrete._parallel import anywhere, global_sum, share
from femsesop.fem.discrete._points import Probe
from femsesop.fem.equation._equation import Equation, enter
from femsesop.fem.forward._reciprocity import batches
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings

# The cells' tables are made in batches of about this many entries, which stay in the cache.
_TABLE_ENTRIES = 250_000


class _Term(NamedTuple):
    """One solution for every source. The states and the adjoint fields are rows."""

    weight: float
    setting: dict[Input, Array]
    states: Array
    adjoints: Array


class PoleSimulation:
    """A model that is observed by ``Poles`` alone."""

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        self.poles = [m.observation for m in measurements if isinstance(m.observation, Poles)]
        if len(self.poles) < len(measurements):
            raise InputError("readings between poles cannot be mixed with other observations")
        self.equation = equation = Equation(model, measurements)
        residual = equation.residual
        has_sources = residual.load or equation.point_loads or equation.boundary.terms
        if model.time or model.state.ufl_shape or has_sources or not residual.is_homogeneous:
            raise InputError(
                "readings between poles need a stationary equation that is linear in a scalar "
                "state, and that has no source of its own"
            )
        parts = [
            replace(each, given={**(each.given or {}), **given})
            for each, poles in zip(measurements, self.poles, strict=True)
            for _, given in poles.terms
        ]
        settings = iter(equation.settings(parts))
        self.settings = [[next(settings) for _ in each.terms] for each in self.poles]
        self.overwritten = [model.state, *equation.unknowns, *self.settings[0][0]]
        probe = Probe(model.state.function_space)
        self.sources = [_unit_loads(probe, np.asarray(each.poles, float)) for each in self.poles]
        self.weights = [sparse.csr_array(each.weights) for each in self.poles]
        self.readings = [
            Readings.in_rows(model.comm, weights.shape[:1], describe=each.describe)
            for each, weights in zip(self.poles, self.weights, strict=True)
        ]

    @cached_property
    def derivatives(self) -> list[CellMatrices]:
        """That of the matrix by each unknown."""
        equation = self.equation
        return [CellMatrices(equation.residual.form, equation.state, u) for u in equation.unknowns]

    def start(self, context: SolverContext, few_solves: bool = False) -> "_PoleForward":
        return _PoleForward(self, context)

    def predict(self, values: Array) -> Any:
        return self.readings[0].give(self.start(SolverContext()).linearize(values).value)

    def with_operators(
        self, change_operator: Callable[[int, ObservationOperator], ObservationOperator]
    ) -> Self:
        return self


class _PoleForward:
    """Every rank holds all rows of the Jacobian, for its own entries of the unknowns."""

    def __init__(self, simulation: PoleSimulation, context: SolverContext) -> None:
        self._simulation, self._context = simulation, context
        self._equation = equation = simulation.equation
        self._comm, self._sum = equation.comm, global_sum(equation.comm)
        self._sizes = [owned_values(each, self._comm).size for each in equation.unknowns]
        # The terms differ in their values alone, so they share the analysis of the pattern.
        self._system = System(replace(equation.jacobian, is_constant=False), context, False)
        counts = [each.shape[0] for each in simulation.weights]
        self._count, every = sum(counts), split(np.arange(sum(counts)), counts)
        self._mine: np.ndarray = np.concatenate(
            [each[share(self._comm, each.size)] for each in every]
        )

    def linearize(self, values: Array) -> Linearization:
        values, simulation, mine = values.copy(), self._simulation, self._mine
        solved = [list(self._solve(values, k)) for k in range(len(simulation.poles))]
        value, slopes = np.hstack([self._read(k, terms) for k, terms in enumerate(solved)])
        if not np.isfinite(value).all():
            raise EvaluationError("a reading is not finite")

        @cache
        def matrix() -> Array:
            transposed = np.zeros((values.size, self._count))
            self._set_unknowns(values)
            first = 0
            for weights in simulation.weights:
                columns = transposed[:, first : (first := first + weights.shape[0])]
                self._differentiate(weights, solved.pop(0), columns)
            transposed *= slopes
            return transposed

        def tangents(rows: Array) -> Array:
            return self._sum(rows @ matrix())[..., mine]

        def adjoints(rows: Array) -> Array:
            whole = np.zeros((*rows.shape[:-1], self._count))
            whole[..., mine] = rows
            return self._sum(whole) @ matrix().T

        return Linearization(value[mine], tangents, adjoints, None, tangents, adjoints)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """None is shown, because there is one for every point and term."""
        return []

    def _set_unknowns(self, values: Array) -> None:
        for item, part in zip(self._equation.unknowns, split(values, self._sizes), strict=True):
            assign_values(item, part, self._comm)

    def _solve(self, values: Array, number: int) -> Iterator[_Term]:
        simulation, system = self._simulation, self._system
        self._set_unknowns(values)
        if anywhere(self._comm, ~np.isfinite(values)):
            raise EvaluationError("an unknown is not finite")
        sources, rtol = simulation.sources[number], self._context.state_rtol

        def fields(transpose: bool) -> Array:
            loads = (sources[batch].toarray() for batch in batches(system, sources.shape[0]))
            return np.vstack([system.solve_each(b, rtol, transpose=transpose) for b in loads])

        terms = zip(simulation.poles[number].terms, simulation.settings[number], strict=True)
        for (weight, _), setting in terms:
            enter(setting)
            system.prepare(object())
            states = fields(False)
            yield _Term(
                weight, setting, states, states if system.scales.is_symmetric else fields(True)
            )

    def _read(self, number: int, terms: Sequence[_Term]) -> Array:
        """Two rows: a measurement's readings, and their derivatives by its combinations."""
        simulation = self._simulation
        table = sum(each.weight * (each.states @ simulation.sources[number].T) for each in terms)
        combined = simulation.weights[number] @ self._sum(np.ravel(table))
        if (transform := simulation.poles[number].transform) is None:
            return np.array([combined, np.ones_like(combined)])
        with np.errstate(all="ignore"):
            value = transform.forward(combined)
            return np.array([value, 1 / transform.inverse_derivative(value)])

    def _differentiate(self, weights: sparse.csr_array, terms: list[_Term], out: Array) -> None:
        """Add the combinations' derivatives to a matrix with a row for each entry."""
        space, count = self._equation.state.function_space, len(terms[0].states)
        states = _by_nodes(space, [each.states for each in terms])
        is_symmetric = all(each.adjoints is each.states for each in terms)
        adjoints = states if is_symmetric else _by_nodes(space, [each.adjoints for each in terms])
        size = max(_TABLE_ENTRIES // count**2, 1)
        parts = zip(self._simulation.derivatives, np.split(out, np.cumsum(self._sizes)))  # noqa: B905
        for derivative, part in parts:
            by_terms = []
            for each in terms:
                enter(each.setting)
                by_terms.append(-each.weight * derivative.assemble())
            matrices = np.stack(by_terms, axis=2)  # cell, entry, term, test, trial
            with derivative.adding_to(part) as add:
                for start in range(0, len(matrices), size):
                    cells = slice(start, min(start + size, len(matrices)))
                    nodes = space.dofmap.list[cells]
                    right = states[nodes].swapaxes(1, 2)  # cell, term, node, point
                    left = right if is_symmetric else adjoints[nodes].swapaxes(1, 2)
                    loads = matrices[cells] @ right[:, None]
                    loads = loads.reshape(*loads.shape[:2], -1, count)
                    tables = loads.mT @ left.reshape(len(nodes), 1, -1, count)
                    add(cells, np.array([weights @ each for each in tables.reshape(-1, count**2)]))


def _unit_loads(probe: Probe, points: Array) -> sparse.csr_array:
    """A row for each point, which is both its load and its reading of a state."""
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return probe.at(padded, lambda k: f"the point {points[k].tolist()} lies outside the mesh")[0]


def _by_nodes(space: dolfinx.fem.FunctionSpace, terms: Sequence[Array]) -> Array:
    """Fields with their ghosts, indexed by node, term and point."""
    if space.mesh.comm.size > 1:
        terms = [np.array([new_function(space, u).x.array.copy() for u in each]) for each in terms]
    return np.stack([each.T for each in terms], axis=1)
