"""The forecasts of a case. Each has a model of its own, so none of them changes the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._forecast import ForecastSection
from femsesop.case.schema._time import listed
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._observations import observe, read_sensors
from femsesop.case.translation._readings import observe_reading
from femsesop.case.translation._timeline import read_timeline
from femsesop.case.translation._values import naming
from femsesop.fem.compiled._prediction import ForecastDefinition, survey_for
from femsesop.fem.forward._protocol import compile_model


def case_forecasts(
    case: Case, fitted: CaseModel, measurements: Mapping[str, Sequence[fs.Measurement]]
) -> tuple[dict[str, ForecastDefinition], list[str]]:
    """Each forecast by its name, and what the user should know about them. Collective.

    ``measurements`` are those of each experiment, by the name that messages give it.
    """
    quantities: list[object] = []
    for place, each in case.experiments.items():
        quantities += [each.quantity] * (len(measurements[place]) - len(each.reading))
        quantities += [reading.dimension for reading in each.reading]
    forecasts, notes = {}, []
    for section in case.forecast:
        with naming(section.place):
            forecasts[section.name], remarks = _forecast(case, section, fitted, quantities)
        notes += [f"{section.place} {each}" for each in remarks]
    return forecasts, notes


def _forecast(
    case: Case, section: ForecastSection, fitted: CaseModel, quantities: Sequence[object]
) -> tuple[ForecastDefinition, list[str]]:
    posed, domain, notes = case.posing([section]), fitted.domain, []
    experiment = posed.experiments[section.place]
    if (timeline := read_timeline(posed, domain)) and fitted.timeline:
        notes += [each for each in timeline.notes if each not in fitted.timeline.notes]
        timeline = replace(timeline, end=fitted.timeline.end)  # Unknown histories end there.
    equation = CaseModel(posed, domain, timeline)
    quantity: object
    times = listed(section.times) if section.times else None
    if sensors := read_sensors(posed, section.place, domain, timeline):
        observation, times = observe(experiment, equation, sensors), sensors.times
        quantity, label = experiment.quantity, getattr(experiment.quantity, "text", None)
        notes += sensors.notes
    else:
        (reading,) = experiment.reading
        observation, quantity = observe_reading(reading, equation), reading.dimension
        label = section.quantity.text if section.quantity else reading.label
    setting: dict[str, Any] = {}
    if not section.is_timeless(case.unchanging):
        setting = equation.settings[section.place]
        differ = any(each.given(["f", "boundary", "source"]) for each in case.experiment)
        if differ and not section.has_setting:
            notes.append(
                "No source or condition of any [[experiment]] acts in it. State its own, or take "
                "those of one by experiment = 1."
            )
    wanted = fs.Measurement(
        observation,
        None,
        times=times,
        frequency=section.frequency,
        label=label,
        unit=section.unit,
        **setting,
    )
    # A point outside the mesh is refused here, before the fit.
    survey = survey_for(equation.model, wanted)
    compile_model(survey.model, survey.measurements)
    like = [number for number, each in enumerate(quantities) if each == quantity]
    return ForecastDefinition(wanted, equation.model, section.noise, like), notes
