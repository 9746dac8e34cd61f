"""Closed forms of well hydraulics, from their Laplace transforms."""

from math import comb, factorial

import numpy as np
from scipy.special import k0, kve


def inverted(transform, times, count=20):
    """Talbot's inversion, in the fixed form of Abate and Valkó."""
    angles = np.pi * np.arange(1, count) / count
    cot = 1 / np.tan(angles)
    nodes = np.append(1, angles * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
    radii = 2 * count / (5 * np.asarray(times))
    p = radii[:, None] * nodes
    return radii / count * (np.exp(2 * count / 5 * nodes) * weights * transform(p)).real.sum(axis=1)


def _response(p, T, S, radius, casing, skin, r=None):
    """The transformed level in a well, or the head at r, for a unit volume at t = 0."""
    q = np.sqrt(p * S / T)
    conductance = 2 * np.pi * T * q * radius * kve(1, q * radius)
    resistance = kve(0, q * radius) / conductance + skin / (2 * np.pi * T)
    level = 1 / (np.pi * casing**2 * p + 1 / resistance)
    if r is None:
        return level
    return level / resistance * kve(0, q * r) * np.exp(q * (radius - r)) / conductance


def slug(times, T, S, radius, casing, skin=0.0):
    """Cooper, Bredehoeft and Papadopulos (1967), for a unit displacement."""
    return np.pi * casing**2 * inverted(lambda p: _response(p, T, S, radius, casing, skin), times)


def pumped(times, T, S, radius, casing, skin, r=None):
    """Papadopulos and Cooper (1967) with a skin, for a unit rate."""
    return inverted(lambda p: _response(p, T, S, radius, casing, skin, r) / p, times)


def unconfined(times, Kr, Kz, Ss, Sy, thickness, r, z, radius=None, count=200):
    """Neuman (1972) in Moench's form, for a unit rate. z is the height above the base.

    The well is a line with an even inflow or, with a ``radius``, has one level along its screen.
    """

    def transform(p):
        # The roots of ε tan ε = c, one on each branch of the tangent.
        c, n = (Sy * thickness * p / Kz)[..., None], np.pi * np.arange(count)
        low, high = n + 0 * c, n + np.pi / 2 + 0 * c
        for _ in range(55):
            roots = (low + high) / 2
            is_low = roots * np.tan(roots) < c
            low, high = np.where(is_low, roots, low), np.where(is_low, high, roots)
        q = np.sqrt((Kz * (roots / thickness) ** 2 + Ss * p[..., None]) / Kr)
        shares = 2 * np.sin(roots) * np.cos(roots * z / thickness) / (roots + np.sin(2 * roots) / 2)
        decay = k0(q * r)
        if radius:
            wall = q * radius
            weights = 2 * np.sin(roots) ** 2 / (roots * (roots + np.sin(2 * roots) / 2))
            inflow = (weights * wall * kve(1, wall) / kve(0, wall)).sum(axis=-1, keepdims=True)
            decay = decay / k0(wall) / inflow
        return (shares * decay).sum(axis=-1) / (2 * np.pi * Kr * thickness * p)

    return inverted_on_the_axis(transform, times)


def inverted_on_the_axis(transform, times, half=6):
    """Stehfest's inversion, which needs the transform at real arguments alone."""
    weights = [
        (-1) ** (k + half)
        * sum(
            j ** (half + 1) * comb(half, j) * comb(2 * j, j) * comb(j, k - j) / factorial(half)
            for j in range((k + 1) // 2, min(k, half) + 1)
        )
        for k in range(1, 2 * half + 1)
    ]
    rates = np.log(2) / np.asarray(times)
    return rates * (transform(rates[:, None] * np.arange(1, 2 * half + 1)) @ weights)
