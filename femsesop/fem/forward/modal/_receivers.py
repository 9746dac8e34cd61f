"""What is read from a spectrum: its frequencies, or the shape of one mode."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import optimize

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._dependence import is_affine
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._parallel import share
from femsesop.fem.equation._equation import Equation
from femsesop.fem.forward.modal._spectrum import Spectrum
from femsesop.fem.observations._modes import Modes, ModeShape
from femsesop.fem.observations._operator import ObservationJacobians, bind
from femsesop.fem.observations._readings import Readings

# Modes whose eigenvalues are within this share mix: their frequencies are within 0.5 %.
_MIXING = 0.01
# The sensors cannot see a combination of such modes that is weaker than this share of the best.
_UNSEEN = 1e-8
# A shape may belong to another mode than its place says: one whose frequency is within this share,
# and which is this much more like it. Shapes whose 1 − MAC is below _ALIKE are equally good.
_REACH, _CLEARLY, _ALIKE = 0.25, np.log(2), 0.02


class FrequencyReceiver:
    """The readings of ``Modes``."""

    def __init__(self, modes: Modes, measurement: Measurement, equation: Equation) -> None:
        self.count, self._mine = modes.count, share(equation.comm, modes.count)
        self.readings = Readings.in_rows(
            equation.comm, (modes.count,), describe=lambda index: f"mode {index + 1}"
        )
        if measurement.values is not None:
            taken = self.readings.take(measurement.values, "the frequencies")
            check_frequencies(self.readings.give(taken), self.readings.describe)

    def linearize(self, spectrum: Spectrum, order: np.ndarray) -> Linearization:
        """The readings, given the computed mode that belongs to each place in the list."""
        comm, modes = spectrum.comm, order[: self.count]

        def tangent(h: Array) -> Array:
            return comm.allreduce(spectrum.gradients[modes] @ h)[self._mine]

        def transpose(w: Array) -> Array:
            return np.concatenate(comm.allgather(w)) @ spectrum.gradients[modes]

        return Linearization(spectrum.frequencies[modes][self._mine], tangent, transpose)


class ShapeReceiver:
    """The readings of a ``ModeShape``: the measured shape, projected onto the computed ones."""

    def __init__(self, shape: ModeShape, measurement: Measurement, equation: Equation) -> None:
        operator, used = bind(shape, equation), inputs_of(shape.quantity)
        others = [*equation.unknowns, *equation.fields[1:]]
        if not (used.isdisjoint(others) and is_affine(shape.quantity, [equation.state])):
            raise InputError("a mode's shape must be linear in the state, and hold no unknown")
        if measurement.noise_seed is not None or measurement.gain or measurement.offset:
            raise InputError(
                "a mode's shape takes no noise_seed, gain or offset: its scale is fitted to its "
                "values as they are given"
            )
        self.count, self.readings = shape.mode, operator.readings
        self._sensors = ObservationJacobians(operator, [equation.state])
        self._measured, self._weights = None, np.ones(self.readings.weights.size)
        if measurement.values is not None:
            self._measured = self._whole(measurement.values, "the mode's shape")
            sigma = self._whole(1 if measurement.sigma is None else measurement.sigma, "its sigma")
            is_present = np.isfinite(self._measured) & (sigma > 0)
            self._weights = np.divide(1, sigma, out=np.zeros_like(sigma), where=is_present)
            if is_present.sum() < 2 or not self._measured[is_present].any():
                raise InputError(
                    f"the shape of mode {shape.mode} needs two readings or more, not all zero, "
                    "because its scale is unknown"
                )

    def mismatch(self, spectrum: Spectrum) -> Array:
        """How little each computed mode is like the measured one, for pairing them.

        It is a logarithm of 1 − MAC, the modal assurance criterion, for the mode and its group.
        """
        own, frequencies = self.count - 1, spectrum.frequencies
        costs = np.where(np.abs(np.log(frequencies / frequencies[own])) < _REACH, 0.0, np.inf)
        if self._measured is not None:
            measured = self._weights * np.nan_to_num(self._measured)
            shapes = self._weights[:, None] * self._sampled(spectrum.pairs.vectors)
            for group in spectrum.pairs.groups(_MIXING):
                for modes in (group, *group[:, None]):
                    factors = np.linalg.lstsq(shapes[:, modes], measured, _UNSEEN)[0]
                    rest = measured - shapes[:, modes] @ factors
                    costs[modes] += np.log(rest @ rest / (measured @ measured) + _ALIKE) / 2
        costs[own] -= _CLEARLY
        return costs

    def linearize(self, spectrum: Spectrum, order: np.ndarray) -> Linearization:
        """The readings, given the computed mode that belongs to each place in the list."""
        comm, index, sensors = spectrum.comm, order[self.count - 1], self._sensors
        group = next(each for each in spectrum.pairs.groups(_MIXING) if index in each)

        def gathered(part: Array) -> Array:
            return np.concatenate(comm.allgather(part))

        shapes = self._sampled(spectrum.pairs.vectors[group])
        measured, weights = self._measured, self._weights
        if measured is None:
            measured, weights = _unit_peak(shapes[:, index - group[0]]), gathered(weights)
        measured = np.nan_to_num(measured)
        whitened = np.linalg.pinv(weights[:, None] * shapes, _UNSEEN)
        inverse, normal = whitened * weights, whitened @ whitened.T
        factors = inverse @ measured
        # The derivative of a projection also holds its residual (Golub and Pereyra 1973).
        pull = weights**2 * (measured - shapes @ factors)
        first = comm.exscan(self.readings.weights.size) or 0
        mine = slice(first, first + self.readings.weights.size)

        def tangent(h: Array) -> Array:
            changed = self._sampled([spectrum.mode_change(k, group, h) for k in group])
            direct = changed @ factors
            return (direct + shapes @ (normal @ (pull @ changed) - inverse @ direct))[mine]

        def transpose(w: Array) -> Array:
            whole, total = gathered(w), np.zeros(spectrum.values.size)
            along = whole @ shapes
            parts = np.outer(factors, whole - along @ inverse) + np.outer(normal @ along, pull)
            for k, part in zip(group, parts, strict=True):
                load = np.zeros(spectrum.pairs.vectors.shape[1])
                sensors.add_transposed(part[mine], [load])
                total += spectrum.mode_change_transpose(k, group, load)
            return total

        return Linearization((shapes @ factors)[mine], tangent, transpose)

    def _sampled(self, states: Iterable[Array]) -> Array:
        """A column of all ranks' readings for each state."""
        self._sensors.assemble()
        own = np.array([self._sensors.apply([each]) for each in states]).T
        return np.vstack(self.readings.comm.allgather(own))

    def _whole(self, given: Any, role: str) -> Array:
        return self.readings.give(self.readings.take(given, role)).ravel()


def paired(spectrum: Spectrum, count: int, shapes: Iterable[ShapeReceiver]) -> np.ndarray:
    """The computed mode for each place in a list: by its shape if it has one, and else in order.

    So a reading with a shape follows its mode through a crossing, and stays smooth.
    """
    moves = np.subtract.outer(np.arange(count), np.arange(spectrum.frequencies.size))
    costs = 1e-6 * moves**2
    for each in shapes:
        costs[each.count - 1] += each.mismatch(spectrum)
    return optimize.linear_sum_assignment(costs)[1]


def check_frequencies(frequencies: Array, describe: Callable[[int], str]) -> None:
    """Raise ``InputError`` unless those that were not missed are positive, and rise."""
    (present,) = np.nonzero(~np.isnan(frequencies))
    for index in present[frequencies[present] <= 0]:
        raise InputError(
            f"{describe(index)} has the frequency {frequencies[index]:g}. Leave out rigid "
            "motions, and write nan for a mode that was missed"
        )
    for k in np.flatnonzero(np.diff(frequencies[present]) < 0):
        before, after = frequencies[present[k : k + 2]]
        raise InputError(
            f"the frequencies must rise, but {describe(present[k + 1])} has {after:g} after "
            f"{before:g}. Sort them"
        )


def _unit_peak(shape: Array) -> Array:
    """With the largest size 1, and positive at the first reading that has half of that."""
    peak = np.abs(shape).max()
    return shape / (np.copysign(peak, shape[np.argmax(np.abs(shape) > 0.49 * peak)]) or 1.0)
