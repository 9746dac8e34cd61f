"""The rules of the Kuopio Tomography Challenge 2023: its tank, its levels and its score."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

RADIUS, ELECTRODES, PIXELS = 0.115, 32, 256
WIDTH = np.pi * RADIUS / ELECTRODES
RESISTIVE, CONDUCTIVE = 1, 2


def pixel_centres():
    """The arrays x and y of the image, whose row 0 is at the top."""
    ticks = RADIUS * ((2 * np.arange(PIXELS) + 1) / PIXELS - 1)
    return np.meshgrid(ticks, -ticks)


def at_level(voltages, injections, level):
    """Replace by NaN what a level removes: its electrodes' injections and channels."""
    removed = 2 * (level - 1)
    voltages = voltages.copy()
    voltages[injections[:removed].any(axis=0)] = voltages[:, :removed] = np.nan
    return voltages


def level_of(voltages):
    """The level, from the number of leading channels that are missing."""
    return 1 + int(np.argmax(np.isfinite(voltages).any(axis=0))) // 2


def score(truth, reconstruction):
    """The structural similarity of two segmentations, averaged over the two classes."""
    blur = gaussian_filter1d(np.eye(PIXELS), 80, axis=0, mode="constant", radius=160)
    blur /= blur.sum(axis=1, keepdims=True)

    def similarity(t, r):
        mean_t, mean_r, mean_both = (blur @ image @ blur.T for image in (t, r, t & r))
        squares, product = mean_t**2 + mean_r**2, mean_t * mean_r
        variances, covariance = mean_t + mean_r - squares, mean_both - product
        means = (2 * product + 1e-4) / (squares + 1e-4)
        return np.mean(means * (2 * covariance + 9e-4) / (variances + 9e-4))

    return np.mean([similarity(truth == k, reconstruction == k) for k in (RESISTIVE, CONDUCTIVE)])
