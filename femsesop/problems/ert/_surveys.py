"""Several surveys of one ground, on one list of electrodes."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._parallel import from_root
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._matching import match_electrodes
from femsesop.io.resistivity._read import read_survey
from femsesop.problems.ert._ground import Geometry, ground_of

type SurveyLike = str | os.PathLike | ResistivityData


def read_surveys(
    surveys: SurveyLike | Sequence[SurveyLike], scale: float, comm: MPI.Comm, measured: bool = True
) -> list[ResistivityData]:
    """One survey or several, as a list. Collective."""

    def read(survey: SurveyLike) -> ResistivityData:
        if not isinstance(survey, ResistivityData):
            return from_root(
                comm, lambda: read_survey(Path(survey), scale=scale, measured=measured)
            )
        if scale != 1:
            raise InputError("this survey has been read already. Give the scale to read_survey")
        return survey

    is_one = isinstance(surveys, str) or not isinstance(surveys, Sequence)
    return [read(each) for each in ([surveys] if is_one else surveys)]  # type: ignore[arg-type,union-attr]


def on_common_electrodes(
    surveys: Sequence[ResistivityData], geometry: Geometry | None, surface: float | None
) -> list[ResistivityData]:
    """The surveys with all their electrodes, which must suit the ground of the first."""
    matched, first = match_electrodes(surveys), surveys[0]
    count = len(first.electrodes)
    if len(matched[0].electrodes) > count:
        alone, together = (ground_of(e, None, surface, None).geometry for e in (first, matched[0]))
        if "body" in (geometry, alone) or (not geometry and alone != together):
            raise InputError(
                f"another file has an electrode at {matched[0].electrodes[count].tolist()}, "
                f"which {first.path} lacks, and together they make another shape of ground. List "
                "all the electrodes in that first file"
            )
    return matched


def combined(surveys: Sequence[ResistivityData]) -> ResistivityData:
    """What the mesh must serve: the first survey, with the quadrupoles of all."""
    return replace(surveys[0], quadrupoles=np.vstack([each.quadrupoles for each in surveys]))


def notes_on(data: ResistivityData, is_named: bool) -> list[str]:
    """What the user should know about a file."""
    return [f"{data.path.name}: " * is_named + note for note in (*data.notes, *data.why_dropped())]
