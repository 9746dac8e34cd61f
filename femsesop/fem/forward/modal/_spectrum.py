"""The modes of one experiment, and their derivatives by the unknowns."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._eigen import Eigenpairs, EigenSolver, ShiftedSolver
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._inputs import Input, assign_values, is_field, owned_values
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._points import bounding_box
from femsesop.fem.discrete._terms import JacobianBlocks
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward.modal._vibration import Vibration

# Eigenvalues within this share are one multiple eigenvalue, which rounding has split.
_MULTIPLE = 1e-9
# K − λM is singular, so it is factorised this share beside λ. A second solve removes the error.
_BESIDE = 1e-8


class ModalExperiment:
    """The matrices and solvers of one setting, which all linearisations of a run share.

    Attributes:
        count: The number of modes that its measurements need.
    """

    def __init__(
        self, vibration: Vibration, setting: Mapping[Input, Array], context: SolverContext
    ) -> None:
        self.vibration, self._setting, self._context = vibration, setting, context
        self.comm, self.unknowns = vibration.equation.comm, vibration.equation.unknowns
        self.sizes = [owned_values(each, self.comm).size for each in self.unknowns]
        self.count, self.pencil = 0, vibration.pencil()
        self._solver = EigenSolver(self.pencil, context)
        self._shifted: dict[int, tuple[ShiftedSolver, JacobianBlocks]] = {}
        self._shifted_at: dict[int, Spectrum] = {}
        self._assembled_at: Spectrum | None = None

    def solve(self, values: Array) -> "Spectrum":
        """The modes at these values of the unknowns."""
        self._assembled_at = None
        self.enter(values)
        self.pencil.assemble()
        self._assembled_at = Spectrum(self, values.copy(), self._solver.lowest(self.count))
        return self._assembled_at

    def enter(self, values: Array) -> None:
        """Write the unknowns and the setting into the model's Functions and Constants."""
        for item, part in zip(self.unknowns, split(values, self.sizes), strict=True):
            assign_values(item, part, self.comm)
        enter(self._setting)

    @cached_property
    def jacobians(self) -> JacobianBlocks:
        """Storage that serves one mode after the other."""
        return self.vibration.jacobians()

    def shifted(self, spectrum: "Spectrum", index: int) -> tuple[ShiftedSolver, JacobianBlocks]:
        """A solver for K − λM and the Jacobians at one mode. The pencil is then that spectrum's."""
        if self._assembled_at is not spectrum:
            self.enter(spectrum.values)
            self.pencil.assemble()
            self._assembled_at = spectrum
        if index not in self._shifted:
            solver = ShiftedSolver(self.pencil, self._context)
            self._shifted[index] = solver, self.vibration.jacobians()
        solver, jacobians = self._shifted[index]
        if self._shifted_at.get(index) is not spectrum:
            eigenvalue = spectrum.pairs.values[index]
            self._shifted_at.pop(index, None)
            self.enter(spectrum.values)
            self.vibration.enter(eigenvalue, spectrum.pairs.vectors[index])
            jacobians.assemble()
            solver.factorize(eigenvalue * (1 - _BESIDE))
            self._shifted_at[index] = spectrum
        return solver, jacobians


class Spectrum:
    """The modes at one value of the unknowns, in the order of their frequencies."""

    def __init__(self, experiment: ModalExperiment, values: Array, pairs: Eigenpairs) -> None:
        self._experiment, self.values, self.pairs = experiment, values, pairs
        self.comm, self.frequencies = experiment.comm, np.sqrt(pairs.values) / (2 * np.pi)

    @cached_property
    def gradients(self) -> Array:
        """A row of this rank's entries for each frequency. ∂λ = φᵀ(∂K − λ ∂M)φ takes no solve."""
        experiment, rows = self._experiment, []
        experiment.enter(self.values)
        for group in self.pairs.groups(_MULTIPLE):
            eigenvalue = self.pairs.values[group].mean()
            for mode in self._splitting(eigenvalue, self.pairs.vectors[group]):
                experiment.vibration.enter(eigenvalue, mode)
                experiment.jacobians.assemble()
                rows.append(np.zeros(self.values.size))
                experiment.jacobians.add_transposed(mode, split(rows[-1], experiment.sizes))
        return np.array(rows) / (8 * np.pi**2 * self.frequencies[:, None])

    def mode_change(self, index: int, group: np.ndarray, h: Array) -> Array:
        """The change of a mode for a change h of the unknowns, apart from that within its group."""
        experiment = self._experiment
        solver, jacobians = experiment.shifted(self, index)
        load = jacobians.apply(split(h, experiment.sizes), experiment.pencil.free.size)
        return -self._solve(solver, index, group, load)

    def mode_change_transpose(self, index: int, group: np.ndarray, w: Array) -> Array:
        """The transpose of ``mode_change``."""
        experiment, result = self._experiment, np.zeros(self.values.size)
        solver, jacobians = experiment.shifted(self, index)
        adjoint = -self._solve(solver, index, group, w)
        jacobians.add_transposed(adjoint, split(result, experiment.sizes))
        return result

    def _solve(self, solver: ShiftedSolver, index: int, group: np.ndarray, load: Array) -> Array:
        """The inverse of K − λM on the modes outside a group. It is symmetric."""
        pencil = self._experiment.pencil
        modes, load = self.pairs.vectors[group][:, pencil.free], load[pencil.free]
        momenta, x = np.array([pencil.mass.apply(each) for each in modes]), np.zeros_like(load)
        for _ in range(2):
            inertia = self.pairs.values[index] * pencil.mass.apply(x)
            rest = load - pencil.stiffness.apply(x) + inertia
            x += solver.solve(rest - self.comm.allreduce(modes @ rest) @ momenta)
            x -= self.comm.allreduce(momenta @ x) @ modes
        return pencil.embed(x)

    def _splitting(self, eigenvalue: float, modes: Array) -> Array:
        """The basis of a multiple eigenvalue's modes into which a change of the unknowns splits it.

        If the unknowns keep the body's symmetry, every basis gives the same derivatives. If not,
        the frequencies have a kink here. This basis gives their derivatives just beside it, on a
        side that depends neither on rounding nor on the partition.
        """
        if len(modes) == 1:
            return modes
        experiment, loads = self._experiment, []
        parts = zip(experiment.unknowns, split(self.values, experiment.sizes), strict=True)
        changes = [_generic_change(item, part, k) for k, (item, part) in enumerate(parts)]
        for mode in modes:
            experiment.vibration.enter(eigenvalue, mode)
            experiment.jacobians.assemble()
            loads.append(experiment.jacobians.apply(changes, mode.size))
        return np.linalg.eigh(self.comm.allreduce(modes @ np.array(loads).T))[1].T @ modes


def _generic_change(item: Input, values: Array, number: int) -> Array:
    """A change in proportion to an unknown's values that has no symmetry."""
    phases = number + 1.7 * np.arange(values.size)
    if is_field(item):
        space = item.function_space
        low, high = bounding_box(space.mesh)
        places = (node_coordinates(space)[:, : low.size] - low) / (high - low).max()
        along = places @ np.array([2.3, 3.7, 5.3])[: low.size]
        phases = number + np.add.outer(along, np.arange(space.dofmap.index_map_bs)).ravel()
    return np.where(values != 0, np.abs(values), 1.0) * np.cos(phases)
