"""The ways in which readings go wrong, each at a typical size. The data then set the sizes."""

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.problems.eit._calibration import Calibration


def error_sources(
    calibration: Calibration, change: Array, offset: Array
) -> tuple[list[Array], list[Array], Array]:
    """The sources of error for a body whose impedance matrix has changed about this much.

    Args:
        calibration: The homogeneous body.
        change: An estimate of the change.
        offset: What the homogeneous model misses of the reference.

    Returns:
        For each source that is independent between injections, the covariance of an injection's
        readings. For each other source, a stack of patterns like the readings. And last, patterns
        whose size must not be estimated: being made from the signal, they would explain it.
    """
    instrument, response = calibration.instrument, calibration.response
    body, channels = response.impedance, instrument.channels
    signal = instrument.tangent(body, change)
    readings = calibration.readings + signal
    size, current = np.abs(readings).max(), np.abs(instrument.injections).max()
    stray_currents, common_mode = 1e-3 * current * change @ channels, 0.01 * size * channels.sum(0)
    independent = [
        (1e-4 * size) ** 2 * np.eye(len(common_mode)),
        diagonal((1e-3 * readings) ** 2),
        stray_currents.T @ stray_currents,
        np.outer(common_mode, common_mode),
    ]

    rows, columns = np.eye(len(signal))[:, :, None], np.eye(signal.shape[1])[:, None, :]
    series = instrument.tangent(body, np.eye(len(body)) * instrument.series)
    contacts = 3e-3 * np.diag(body).mean() * response.network.areas / calibration.contact

    def by_electrode(impedance: Array) -> Array:
        return (
            instrument.to_ground(impedance @ instrument.injections)[..., None] * channels[:, None]
        )

    shared = [
        # What the model misses of the reference does not stay quite the same.
        0.1 * np.array([offset, series]),
        instrument.tangent(body, contacts[:, None, None] * calibration.contact_derivatives),
        # The channels' offsets wander, and so do the gains of injections, channels and electrodes.
        1e-4 * size * columns * np.ones_like(signal),
        1e-3 * rows * readings,
        1e-3 * columns * readings,
        1e-4 * by_electrode(body + change),
    ]
    # An error in a fitted gain cancels against the reference, except in the signal.
    fixed = [2e-3 * rows * signal, 8e-3 * columns * signal, 7e-4 * by_electrode(change)]
    return independent, shared, np.concatenate(fixed)


def diagonal(variances: Array) -> Array:
    """One diagonal matrix for each row."""
    return variances[:, :, None] * np.eye(variances.shape[1])
