"""Fitting a homogeneous body, its contacts and the instrument to one set of readings."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._gauss_newton import Objective, Step, StepControl, gauss_newton
from femsesop.problems.eit._instrument import Instrument
from femsesop.problems.eit._network import Network, SolvedNetwork

# Prior deviations. Resistances are in units of an electrode's resistance to the rest of the body.
_COMMON_CONTACT, _OWN_CONTACT, _LEAST_CONTACT = 1.0, 0.1, 1e-3
_GAIN, _LEAKAGE, _GROUNDING = 0.03, 0.003, 0.5
# The fit ends when a step gains less than this for each reading, or when this share of one fails.
_LEAST_GAIN, _SHORTEST, _MOST_STEPS = 0.003, 1 / 32, 30


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted values and the network's response to them."""

    parameters: Array
    conductivity: float
    contact: Array
    instrument: Instrument
    response: SolvedNetwork
    contact_derivatives: Array

    @property
    def readings(self) -> Array:
        """What the instrument reads from the homogeneous body."""
        return self.instrument.read(self.response.impedance)


def calibrate(network: Network, ideal: Instrument, readings: Array, gains: bool) -> Calibration:
    """A robust fit, in which weak priors settle whatever the readings leave open.

    Args:
        network: The body.
        ideal: The instrument's nominal patterns.
        readings: NaN where missing.
        gains: Also fit the instrument. That needs a body which really is homogeneous.
    """
    fit = _RobustFit(network, ideal, readings, gains)
    for _ in islice(gauss_newton(fit, StepControl()), _MOST_STEPS):
        pass
    return fit.current


class _RobustFit(Objective[Calibration]):
    """Cauchy's loss, which forgives outliers, and a standard normal prior on the parameters."""

    def __init__(self, network: Network, ideal: Instrument, readings: Array, gains: bool) -> None:
        self._readings, self._present = readings, np.isfinite(readings)
        self._network, self._ideal = network, ideal
        count, self._ones = len(network.areas), np.ones(network.size)
        # An electrode's width stands in for the contact's length scale until the first solve.
        widths = network.areas ** (1 / max(network.dimension - 1, 1))
        unit = network.solve(self._ones, 0.01 * widths).impedance
        modelled = ideal.read(unit)
        large = self._present & (np.abs(modelled) > 1e-3 * np.abs(modelled).max())
        resistivity = np.median(readings[large] / modelled[large]) if large.any() else 0.0
        if not resistivity > 0:
            raise InputError(
                "the voltages fit no positive conductivity. Check their signs, and the order of "
                "the electrodes, injections and channels"
            )
        self._conductivity, self._resistance = 1 / resistivity, resistivity * np.diag(unit).mean()
        contacts = np.column_stack([np.full(count, _COMMON_CONTACT), _OWN_CONTACT * np.eye(count)])
        self._sizes = np.cumsum([1, count, count, *ideal.shape, 1])
        deviations = np.append(np.full(count + sum(ideal.shape), _GAIN), [_LEAKAGE, _GROUNDING])
        self._prior = block_diag(1.0, contacts, np.diag(deviations)[:, : len(deviations) * gains])
        self._linearize(self._at(np.zeros(self._prior.shape[1])))

    def step(self, radius: float) -> Step[Calibration]:
        """The radius is a share of the Gauss-Newton step."""
        share = min(radius, 1.0)

        def evaluate() -> tuple[Calibration, float]:
            end = self._at(self.current.parameters + share * self._step)
            return end, self._cost(self.current) - self._cost(end)

        return Step(share, share * (2 - share) * self._predicted, evaluate, share <= _SHORTEST)

    def move(self, point: Calibration | None) -> bool:
        if point is None:
            return True
        gain = self._cost(self.current) - self._cost(point)
        self._linearize(point)
        return bool(gain < _LEAST_GAIN * self._present.sum())

    def _linearize(self, here: Calibration) -> None:
        """Estimate the spread of the misfit anew, and find the reweighted least-squares step."""
        self.current, misfit = here, self._misfit(here)
        self._spread = max(3 * np.median(np.abs(misfit)), 1e-6 * np.nanmax(np.abs(self._readings)))
        jacobian = self._jacobian(here)[:, self._present]
        weighted = jacobian / (self._spread**2 + misfit**2)
        descent = weighted @ misfit - here.parameters
        self._step = np.linalg.solve(weighted @ jacobian.T + np.eye(len(descent)), descent)
        self._predicted = descent @ self._step

    def _misfit(self, at: Calibration) -> Array:
        return (self._readings - at.readings)[self._present]

    def _cost(self, at: Calibration) -> float:
        loss = np.log1p((self._misfit(at) / self._spread) ** 2).sum()
        return loss + at.parameters @ at.parameters

    def _at(self, parameters: Array) -> Calibration:
        values = self._prior @ parameters
        conductivity, contact = self._conductivity * np.exp(values[0]), self._contact(values)
        response = self._network.solve(conductivity * self._ones, contact)
        instrument, by_contact = self._instrument(values), response.contact_derivatives()
        return Calibration(parameters, conductivity, contact, instrument, response, by_contact)

    def _jacobian(self, here: Calibration) -> Array:
        """One array like the readings for each parameter, by differences that need no solve."""
        # A short step would amplify rounding, and make the fit depend on the number of ranks.
        values, response, step = self._prior @ here.parameters, here.response, 1e-3
        by_contact = here.contact_derivatives / here.contact[:, None, None]
        by_conductivity = response.tangent(self._ones, np.zeros_like(here.contact))

        def readings(change: Array) -> Array:
            contact = np.tensordot(self._contact(values + change) - here.contact, by_contact, 1)
            impedance = response.impedance + change[0] * by_conductivity + contact
            return self._instrument(values + change).read(impedance)

        return (np.array([readings(step * each) for each in self._prior.T]) - here.readings) / step

    def _contact(self, values: Array) -> Array:
        """A resistance above the least is a contact impedance; below, it is put in series."""
        resistances = np.maximum(values[1 : self._sizes[1]], 0) + _LEAST_CONTACT
        return self._resistance * resistances * self._network.areas

    def _instrument(self, values: Array) -> Instrument:
        _, resistances, electrodes, sources, channels, leakage, grounding = np.split(
            values, self._sizes
        )
        return replace(
            self._ideal,
            injections=self._ideal.injections * np.exp(sources),
            channels=self._ideal.channels * np.exp(electrodes[:, None] + channels),
            series=self._resistance * np.minimum(resistances, 0),
            leakage=leakage[0] / self._resistance,
            grounding=0.5 + grounding[0],
        )
