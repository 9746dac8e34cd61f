"""Electrodes that several files share, and readings that measure the same thing."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE


class ReadingPairs(NamedTuple):
    """Indices of readings. Without errors, the first resistance is ``signs`` times the second."""

    first: np.ndarray
    second: np.ndarray
    signs: np.ndarray


def match_electrodes(
    surveys: Sequence[ResistivityData], tolerance: float = 0.05
) -> list[ResistivityData]:
    """Return the surveys with one list of electrodes, which starts with those of the first.

    An electrode is an earlier survey's if each is the other's nearest, and their distance is at
    most ``tolerance`` times the first survey's usual spacing.
    """
    electrodes = surveys[0].electrodes
    apart = _distances(electrodes, electrodes)
    np.fill_diagonal(apart, np.inf)
    limit = tolerance * np.median(apart.min(axis=1))
    renumbered = [surveys[0]]
    for data in surveys[1:]:
        apart = _distances(data.electrodes, electrodes)
        numbers = apart.argmin(axis=1)
        mutual = apart.argmin(axis=0)[numbers] == np.arange(len(numbers))
        new = ~mutual | (apart.min(axis=1) > limit)
        if new.all():
            raise InputError(f"{data.path} has no electrode where {surveys[0].path} has one")
        if new.any():
            data = data.noting(f"Electrodes at positions that no earlier file has: {new.sum()}.")
        numbers[new] = len(electrodes) + np.arange(new.sum())
        electrodes = np.vstack([electrodes, data.electrodes[new]])
        renumbered.append(replace(data, quadrupoles=np.r_[numbers, REMOTE][data.quadrupoles]))
    return [replace(data, electrodes=electrodes) for data in renumbered]


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.sqrt(sum((points[:, [axis]] - others[:, axis]) ** 2 for axis in range(3)))


def repeated_pairs(data: ResistivityData, other: ResistivityData | None = None) -> ReadingPairs:
    """Pair readings with the same current dipole and potential dipole, in either polarity.

    With ``other``, the second of each pair is one of its readings. No reading is in two pairs.
    """
    return _pairs(data, other, [0, 1, 2, 3])


def reciprocal_pairs(data: ResistivityData, other: ResistivityData | None = None) -> ReadingPairs:
    """Pair readings whose current and potential dipoles are exchanged. See ``repeated_pairs``."""
    return _pairs(data, other, [2, 3, 0, 1])


def _pairs(data: ResistivityData, other: ResistivityData | None, order: list[int]) -> ReadingPairs:
    first, second = (data, data) if other is None else match_electrodes([data, other])
    keys, polarity = _dipoles(first.quadrupoles)
    wanted, other_polarity = _dipoles(second.quadrupoles[:, order])
    waiting: dict[tuple[int, ...], deque[int]] = defaultdict(deque)
    if other is not None:
        for index, key in enumerate(keys):
            waiting[key].append(index)
    pairs = []
    for index, key in enumerate(wanted):
        if waiting[key]:
            pairs.append((waiting[key].popleft(), index))
        elif other is None:
            waiting[keys[index]].append(index)
    i, j = np.array(sorted(pairs), int).reshape(-1, 2).T
    return ReadingPairs(i, j, polarity[i] * other_polarity[j])


def _dipoles(quadrupoles: np.ndarray) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """Return the quadrupoles with each dipole in ascending order, and the sign that this costs."""
    dipoles = quadrupoles.reshape(-1, 2, 2)
    keys = np.sort(dipoles, axis=2).reshape(-1, 4).tolist()
    return list(map(tuple, keys)), np.sign(dipoles[:, :, 1] - dipoles[:, :, 0]).prod(axis=1)


def turn_cable(data: ResistivityData) -> ResistivityData:
    """Return a survey for which the cable was turned round, with its electrodes' true places."""
    if data.quantity == "apparent resistivity":
        data = replace(data, factors=data.per_ohm())
    data = data.noting("The cable is taken to have been turned round.")
    electrodes = data.electrodes
    if np.ptp(electrodes[:, 1:], axis=0).any():
        return replace(data, electrodes=electrodes[::-1])
    # Mirroring a straight line is right even if the file leaves out an electrode in its middle.
    ends = electrodes[:, 0].min() + electrodes[:, 0].max()
    return replace(data, electrodes=electrodes * [-1, 1, 1] + [ends, 0, 0])


def align_cable(data: ResistivityData, other: ResistivityData) -> ResistivityData:
    """Return ``other``, turned round if its readings then agree much better with ``data``.

    The quadrupoles alone cannot tell, because most sequences are symmetric. Over ground that is
    symmetric too, nor can the values, and ``other`` is left as it is.
    """

    def disagreement(second: ResistivityData) -> float:
        found = repeated_pairs(data, second), reciprocal_pairs(data, second)
        i, j, signs = map(np.concatenate, zip(*found, strict=True))
        a, b = data.resistances()[i], signs * second.resistances()[j]
        return float(np.median(abs(a - b) / (abs(a) + abs(b)))) if len(i) else np.inf

    turned = turn_cable(other)
    return turned if disagreement(turned) < disagreement(other) / 2 else other
