"""Coarser meshes as a cheap source of derivatives."""

from dataclasses import replace
from functools import cached_property

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.discrete._assembly import Matrix, owned, split
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import transfer_matrix
from femsesop.fem.forward._equation import Work
from femsesop.fem.forward._forward import Forward, written_by_solves
from femsesop.fem.priors._support import FieldSupport
from femsesop.fem.statement._model import Model


class CoarseForward:
    """A coarser model standing in for a fine one, between the fine one's unknowns and readings.

    The unknowns are averaged onto the coarse mesh, so the transpose interpolates from it. Nothing
    is built before it is needed.
    """

    def __init__(self, fine: Problem, coarse: Problem, work: Work) -> None:
        layouts = [
            (len(each._supports), [readings.shape for readings in each._readings])
            for each in (fine, coarse)
        ]
        if layouts[0] != layouts[1]:
            raise InputError("a coarse problem needs the same unknowns and observations, in order")
        assert isinstance(coarse.model, Model)
        self._fine, self._problem, self._model, self._work = fine, coarse, coarse.model, work
        self._nodes = [each.nodes for each in fine._supports if isinstance(each, FieldSupport)]
        self._transfers: list[tuple[dolfinx.fem.FunctionSpace, Nodes, Matrix]] = []
        self.sizes = [owned(each.function).size for each in fine.model.unknowns]
        self.inputs = written_by_solves(coarse.model, coarse._givens)

    def _transfer(self, space: dolfinx.fem.FunctionSpace, nodes: Nodes) -> Matrix:
        """Interpolation from a coarse space. Unknown and data often need the same one."""
        for known_space, known, matrix in self._transfers:
            if known_space == space and not anywhere(
                space.mesh.comm, not np.array_equal(known.coordinates, nodes.coordinates)
            ):
                return matrix
        matrix = transfer_matrix(space, nodes.coordinates, "a coarse problem")
        self._transfers.append((space, nodes, matrix))
        return matrix

    @cached_property
    def _coarse(self) -> Forward:
        samplers = []
        for own, fine in zip(self._problem._samplers, self._fine._readings, strict=True):
            if fine.nodes:
                matrix = self._transfer(own.source.space, fine.nodes)
                own = replace(own, sample=matrix.apply, spread=matrix.apply_transpose)
            samplers.append(own)
        return Forward(self._model, samplers, self._problem._givens, self._work)

    @cached_property
    def _averages(self) -> list["_Average"]:
        return [
            _Average(nodes, each.function, self._transfer(each.function.function_space, nodes))
            for nodes, each in zip(self._nodes, self._model.unknowns, strict=True)
        ]

    def linearize(self, values: Array) -> Linearization:
        """The coarse model's linearisation at the averaged unknowns."""
        coarse, averages, sizes = self._coarse, self._averages, self.sizes

        def restrict(fine: Array) -> Array:
            parts = zip(averages, split(fine, sizes), strict=True)
            return np.concatenate([average.apply(part) for average, part in parts])

        def transpose(w: Array) -> Array:
            parts = zip(averages, split(local.adjoint(w), coarse.sizes), strict=True)
            return np.concatenate([average.apply_transpose(part) for average, part in parts])

        def tangent(h: Array, block: int | None = None) -> Array:
            assert local.block_tangent
            return (
                local.tangent(restrict(h))
                if block is None
                else local.block_tangent(restrict(h), block)
            )

        local = coarse.linearize(restrict(values) + np.concatenate([a.rest for a in averages]))
        return Linearization(local.value, tangent, transpose, tangent)


class _Average:
    """Means of fine values, weighted by the coarse basis functions. They keep signs and bounds."""

    def __init__(self, nodes: Nodes, coarse: dolfinx.fem.Function, matrix: Matrix) -> None:
        self._nodes, self._matrix = nodes, matrix
        mass = matrix.apply_transpose(nodes.weights)
        mean = nodes.space.mesh.comm.allreduce(mass.sum()) / matrix.petsc.getSize()[1]
        covered = mass > 1e-9 * mean
        self._inverse = np.divide(1.0, mass, out=np.zeros_like(mass), where=covered)
        self.rest = np.where(covered, 0.0, owned(coarse))

    def apply(self, fine: Array) -> Array:
        weighted = self._nodes.weights * fine[self._nodes.entries]
        return self._inverse * self._matrix.apply_transpose(weighted)

    def apply_transpose(self, coarse: Array) -> Array:
        return self._nodes.embed(self._nodes.weights * self._matrix.apply(self._inverse * coarse))
