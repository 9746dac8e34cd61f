"""What readings say about their own errors, and which combinations of them are worth fitting.

The errors of a real instrument are far from white. They are modelled as a sum of sources, beside
a random image, and the variances are those that make the readings most likely. An electrode, a
channel or a single reading that the others contradict gets a variance of its own on top.
"""

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.problems.eit._calibration import Calibration
from femsesop.problems.eit._covariance import WoodburyCovariance
from femsesop.problems.eit._sources import diagonal, error_sources

_ROUNDS = 6
# How many times its expected variance makes an electrode or a channel faulty, and one reading.
_FAULT, _OUTLIER = 3.0, 16.0


class ErrorModel:
    """The estimated errors of one set of readings. This is serial work.

    Args:
        calibration: The homogeneous body.
        objects: The changes of the impedance matrix that make up a random image.
        readings: NaN where missing.
        offset: What the homogeneous model misses of the reference.
    """

    def __init__(
        self, calibration: Calibration, objects: Array, readings: Array, offset: Array
    ) -> None:
        self._calibration, self._objects = calibration, objects
        self._present = np.isfinite(readings - offset)
        self._offset, self._readings = np.nan_to_num(offset), np.where(self._present, readings, 0)
        self._image = self._tangent(objects)
        channels = calibration.instrument.channels
        self._faults = np.vstack([channels / np.abs(channels).max(), np.eye(channels.shape[1])])
        self._of_faults, self._of_readings = np.zeros(len(self._faults)), np.zeros_like(readings)
        self._change, self._variances = np.zeros_like(objects[0]), np.ones(1)
        self._improve()
        # Gross faults have inflated every variance, and are now accounted for.
        self._variances = np.ones(1)
        for _ in range(_ROUNDS - 1):
            self._improve()

    @property
    def suspect(self) -> np.ndarray:
        """The readings whose own faults are over ten times their other errors."""
        extra = self._of_readings + self._of_faults @ self._faults**2
        return self._present & (extra > 100 * np.einsum("icc->ic", self._usual))

    def whitening(self, ripples: Array) -> Array:
        """The matrix from flattened readings to combinations with white errors of deviation 1.

        Those that say little about the image are left out, or they would swamp the residual.

        Args:
            ripples: Random changes of the impedance matrix that count as error too.
        """
        patterns = np.concatenate([self._patterns, self._tangent(ripples)])
        solved = WoodburyCovariance(self._blocks, patterns, self._present).solve(self._image)
        solved, image = (each.reshape(len(each), -1) for each in (solved, self._image))
        strengths, vectors = np.linalg.eigh(solved @ image.T)
        if not strengths[-1] > 0:
            raise InputError("the voltages say nothing about the conductivity")
        useful = strengths > min(4.0, 0.01 * strengths[-1])
        matrix = (vectors[:, useful] / np.sqrt(strengths[useful])).T @ solved
        # Eigenvectors turn with the rounding, as on another number of ranks; this basis does not.
        turn, triangle = np.linalg.qr(matrix @ np.random.default_rng(0).normal(size=matrix.T.shape))
        return (turn * np.copysign(1, np.diag(triangle))).T @ matrix

    def _tangent(self, change: Array) -> Array:
        return self._calibration.instrument.tangent(self._calibration.response.impedance, change)

    def _improve(self) -> None:
        """One step of MacKay's iteration for the variances, and a new estimate of the image."""
        calibration, change = self._calibration, self._change
        independent, shared, fixed = error_sources(calibration, change, self._offset)
        modelled = calibration.instrument.read(calibration.response.impedance + change)
        drift = 0.1 * modelled[None]
        shared = [fixed, *shared, drift, self._image]
        count, sizes = len(independent), [len(each) for each in shared]
        variances = np.broadcast_to(self._variances, count + len(shared))
        independent = [v * each for v, each in zip(variances[:count], independent, strict=True)]
        deviations = np.repeat(np.sqrt(variances[count:]), sizes)
        patterns = deviations[:, None, None] * np.concatenate(shared)
        floor = (1e-6 * np.abs(calibration.readings).max()) ** 2 * np.eye(patterns.shape[2])
        self._usual = sum(independent, start=floor)
        faults = self._faults.T * self._of_faults @ self._faults + diagonal(self._of_readings)
        self._blocks, self._patterns = self._usual + faults, patterns[: sum(sizes[:-2])]
        covariance = WoodburyCovariance(self._blocks, patterns, self._present)

        data = self._readings - self._offset - modelled + self._tangent(change)
        weights, (scores,) = covariance.weights(data), covariance.solve(data[None])
        self._change = np.tensordot((deviations * weights)[-sizes[-1] :], self._objects, 1)

        # A source with the covariance K has the sum of squares yᵀC⁻¹KC⁻¹y, and tr C⁻¹K is expected.
        starts = np.cumsum([0, *sizes[:-1]])
        outer, inverse = scores[:, :, None] * scores[:, None, :], covariance.inverse_blocks()
        seen, expected = (
            np.append([(blocks * each).sum() for each in independent], np.add.reduceat(p, starts))
            for blocks, p in ((outer, weights**2), (inverse, covariance.determined()))
        )
        # The halves keep a source that the readings say little about where it is.
        self._variances = variances * (np.maximum(seen, 0) + 0.5) / (np.maximum(expected, 0) + 0.5)
        self._variances[count] = 1.0
        seen, expected = (
            ((self._faults @ b.mean(0)) * self._faults).sum(1) for b in (outer, inverse)
        )
        self._of_faults = _excess(self._of_faults, seen, expected, _FAULT)
        expected = np.einsum("icc->ic", inverse)
        self._of_readings = _excess(self._of_readings, scores**2, expected, _OUTLIER)


def _excess(variances: Array, seen: Array, expected: Array, threshold: float) -> Array:
    """The next variances of faults, which stay zero until they stand out from the others.

    A new fault jumps to the variance that is most likely if it is the only one. Neighbouring
    faults compete for the same misfit and would all overshoot again, so MacKay's step follows.
    """
    known = (expected > 0) & (seen > 0)
    expected = np.where(known, expected, 1.0)
    ratios = known * seen / expected
    # At this quantile a squared standard normal is 1, and a mean of many is about 1 too.
    usual = max(1.0, np.quantile(ratios[known], 0.68)) if known.any() else 1.0
    first = np.where(ratios > threshold * usual, (ratios - 1) / expected, 0.0)
    return np.where(variances > 0, variances * ratios, first)
