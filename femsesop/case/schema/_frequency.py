"""The section [frequency] of a case file."""

from collections.abc import Mapping
from typing import Literal

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.schema._values import CaseSection

FREQUENCY_NAMES = ("omega", "1j")
"""The variables that the section gives to formulas."""


class FrequencySection(CaseSection):
    """Makes each state the complex amplitude of an oscillation, at the frequencies of the data.

    Formulas may then use the angular frequency `omega`, and imaginary numbers such as `1j`.
    """

    convention: Literal["exp(+iwt)", "exp(-iwt)"] = "exp(+iwt)"
    """How the states vary in time, so that `dt` is a factor iω or −iω. Complex coefficients and
    readings follow the same convention."""
    phase_unit: Literal["degrees", "radians"] | None = None
    """The unit of a column of phases whose heading gives none."""


def check_frequencies(
    section: FrequencySection | None, experiments: Mapping[str, ExperimentSection]
) -> None:
    """Raise ``ValueError`` unless just the data of a case with [frequency] have frequencies."""
    for place, experiment in experiments.items():
        try:
            if section:
                _check(experiment)
            elif keys := experiment.given(["frequencies", "plane_wave", "scattered", "incident"]):
                raise ValueError(f"{keys[0]} needs a section [frequency]")
        except ValueError as error:
            raise ValueError(f"{place} {error}") from None


def _check(experiment: ExperimentSection) -> None:
    experiment.refuse(["formula", "reading"], "a case with [frequency]")
    if not (experiment.has_table or experiment.points):
        experiment.refuse(["scattered", "incident"], "a field, but only to readings at points")
    if experiment.frequencies is None:
        if not experiment.has_table:
            raise ValueError("needs its frequencies in hertz, as in frequencies = [50, 100]")
    elif (values := listed(experiment.frequencies)).min() <= 0:
        raise ValueError("frequencies: each must be positive")
    elif experiment.file and not experiment.has_table and values.size > 1:
        raise ValueError("frequencies: a field file has one. Give each file an [[experiment]]")
