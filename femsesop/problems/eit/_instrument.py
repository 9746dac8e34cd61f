"""From the body's impedance matrix to the readings of an instrument that need not be ideal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array


@dataclass(frozen=True, eq=False)
class Instrument:
    """Readings have one row an injection and one column a channel. Ideally they are ``Iᵀ R M``.

    Attributes:
        injections: I, with one row an electrode and one column an injection.
        channels: M, with one row an electrode and one column a channel.
        series: A resistance added to each electrode's. It is negative where an electrode conducts
            better than its stated size allows.
        leakage: The conductance from every electrode to the ground, taken to first order.
        grounding: 1 if the ground is the electrode that the current leaves by, and 0 if it floats
            at the electrodes' mean. It matters once there is leakage, or gains differ.
    """

    injections: Array
    channels: Array
    series: Array | float = 0.0
    leakage: float = 0.0
    grounding: float = 0.0

    @classmethod
    def ideal(cls, electrodes: int, injections: ArrayLike, channels: ArrayLike) -> Self:
        """The instrument with these patterns, which are checked."""
        return cls(
            _pattern(injections, electrodes, "injection"), _pattern(channels, electrodes, "channel")
        )

    @property
    def shape(self) -> tuple[int, int]:
        """That of the readings."""
        return self.injections.shape[1], self.channels.shape[1]

    def read(self, impedance: Array) -> Array:
        """The readings."""
        loaded, currents = self._circuit(impedance)
        return self.to_ground(loaded @ currents).T @ self.channels

    def tangent(self, impedance: Array, change: Array) -> Array:
        """The change of the readings for a change of the impedance matrix, or a stack of them."""
        loaded, currents = self._circuit(impedance)
        voltages = change @ currents + loaded @ self._leaks(change @ self.injections)
        return self.to_ground(voltages).mT @ self.channels

    def adjoint(self, impedance: Array, weights: Array) -> Array:
        """The transpose of ``tangent``."""
        loaded, currents = self._circuit(impedance)
        voltages = self._to_ground_transposed(self.channels @ weights.T)
        leaks = loaded @ voltages
        leaks = self.leakage * self._to_ground_transposed((self._sinks * leaks).sum(0) - leaks)
        return voltages @ currents.T + leaks @ self.injections.T

    @cached_property
    def _sinks(self) -> Array:
        """The share of each injection's current that leaves by each electrode."""
        leaving = np.minimum(self.injections, 0)
        return leaving / leaving.sum(axis=0)

    def _circuit(self, impedance: Array) -> tuple[Array, Array]:
        loaded = impedance + np.eye(len(impedance)) * self.series
        return loaded, self.injections + self._leaks(loaded @ self.injections)

    def to_ground(self, voltages: Array) -> Array:
        """Voltages against the ground, with one row an electrode and one column an injection."""
        return voltages - self.grounding * (self._sinks * voltages).sum(axis=-2, keepdims=True)

    def _to_ground_transposed(self, weights: Array) -> Array:
        return weights - self.grounding * self._sinks * weights.sum(axis=0)

    def _leaks(self, voltages: Array) -> Array:
        """What leaks to the ground at each electrode does not leave by the sinks."""
        lost = self.leakage * self.to_ground(voltages)
        return self._sinks * lost.sum(axis=-2, keepdims=True) - lost


def _pattern(values: ArrayLike, electrodes: int, name: str) -> Array:
    require_real(values, name)
    pattern = np.array(values, dtype=float)
    if pattern.ndim != 2 or len(pattern) != electrodes or not pattern.size:
        raise InputError(
            f"the {name}s need one row for each of the {electrodes} electrodes and one column for "
            f"each {name}, but their shape is {pattern.shape}"
        )
    size = np.abs(pattern).sum(axis=0)
    for faulty, complaint in (
        (~np.isfinite(size), "has an entry that is not a number"),
        (size == 0, "is zero on every electrode"),
        # A percent allows for patterns that were rounded when they were written down.
        (np.abs(pattern.sum(axis=0)) > 0.01 * size, "does not sum to zero over the electrodes"),
    ):
        if faulty.any():
            raise InputError(f"{name} {np.argmax(faulty) + 1} {complaint}")
    return pattern - pattern.mean(axis=0)
