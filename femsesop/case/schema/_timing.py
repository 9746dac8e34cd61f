"""Whether the sections of a case agree with its [time], or with its having none."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._errors import in_unit
from femsesop.case.schema._pde import Pde
from femsesop.case.schema._time import Times, TimeSection, listed
from femsesop.case.schema._unknown import UnknownSection
from femsesop.case.schema._values import Logged, TimeFormat, formulas_in, symbols_in
from femsesop.io.tables._arrays import ARRAY_SUFFIXES

_OF_TABLES = (*TimeFormat.model_fields, "start")
_NO_TIME = "needs a section [time]"
_EXAMPLE = "times = [0.5, 1] or times = { first = 0.1, last = 1, count = 10 }"


def check_stationary(
    pde: Pde,
    stated: Mapping[str, Any],
    experiments: Mapping[str, ExperimentSection],
    unknowns: Sequence[UnknownSection],
    has_rates: bool = False,
) -> None:
    """Raise ``ValueError`` for anything that only an equation in time can have.

    ``stated`` are the sections that state the equations, by their names in messages. With
    ``has_rates`` they may hold time derivatives, as at a frequency, but still not the time.
    """
    if pde.m is not None and not has_rates:
        raise ValueError(f"[pde] m: a capacity {_NO_TIME}")
    for each in unknowns:
        if each.kind == "history":
            raise ValueError(f'[unknown] {each.name}: kind = "history" {_NO_TIME}')
    steady = ". An oscillation's equation cannot vary in time" * has_rates
    for place, section in {**stated, **experiments}.items():
        for formula in formulas_in(section):
            if isinstance(formula, Logged):
                raise ValueError(f"{place} {formula.log.file.name}: a logged table {_NO_TIME}")
            if "t" in formula.variables:
                raise ValueError(f"{place} {formula.text!r} uses t, which {_NO_TIME}{steady}")
    for place, experiment in experiments.items():
        for key in experiment.given(["times", "after", "before", "sensor", *_OF_TABLES]):
            raise ValueError(f"{place} {key} {_NO_TIME}")
        for number, reading in enumerate(experiment.reading, 1):
            for key in reading.given(["times", "file"]):
                raise ValueError(f"{place} reading {number}: {key} {_NO_TIME}")
            if isinstance(reading.value, list):
                raise ValueError(f"{place} reading {number}: a list of values {_NO_TIME}")


def check_storage(equations: Sequence[Any], time: object, place: Callable[..., str]) -> None:
    """Raise ``ValueError`` for storage without time. ``place`` names the keys of an equation."""
    for k, equation in enumerate(equations if time is None else ()):
        for key in ("boundary", "well"):
            for j, each in enumerate(getattr(equation, key)):
                for name in each.given(["storage", "casing_radius", "slug"]):
                    raise ValueError(f"{place(k, key, j, name)} {_NO_TIME}")


def check_equation(
    time: TimeSection,
    pde: Pde,
    stated: Sequence[Any],
    experiments: Sequence[ExperimentSection],
    changing: set[str],
) -> None:
    """Raise ``ValueError`` unless the equation and [time] agree. ``changing`` follow a history."""
    for name in sorted(symbols_in(time.initial) & {"u", *changing}):
        what = "a logged table" if isinstance(time.initial, Logged) else name
        raise ValueError(f"[time] initial: it cannot use {what}")
    used = symbols_in([*stated, *experiments])
    for name in sorted(time.logs.keys() - used):
        raise ValueError(f'[time] logs: no formula uses "{name}". Write it into one, or remove it')
    if time.initial != "steady":
        if pde.guess:
            raise ValueError('[pde] guess: in time, only initial = "steady" needs one; remove it')
        return
    driving = symbols_in([*stated, *([each.f, each.boundary, each.source] for each in experiments)])
    if driving.isdisjoint({"t", *changing}):
        raise ValueError(
            '[time] initial: the "steady" state would never change, because nothing in the '
            f'equation depends on t. Switch on what starts, as in rate = "-5*(t > {time.first:g})"'
        )


def check_data(time: TimeSection, experiment: ExperimentSection) -> None:
    """Raise ``ValueError`` unless each value of a completed experiment has one time."""
    time.clock(experiment)
    for bound in filter(None, (experiment.after, experiment.before)):
        in_unit(bound, time.unit)
    if not (experiment.has_table or any(each.file for each in experiment.reading)):
        experiment.refuse(_OF_TABLES, "data that come from no table")
    if experiment.has_main_data:
        _check_main(experiment)
    _check_start(time, "times", experiment.times)
    for number, reading in enumerate(experiment.reading, 1):
        times = reading.times or experiment.times
        if reading.file:
            continue
        if times is None:
            raise ValueError(f"reading {number} needs a file, or its times, as in {_EXAMPLE}")
        _check_start(time, f"reading {number}", times)
        count = len(reading.value) if isinstance(reading.value, list) else 1
        if reading.value is not None and count != listed(times).size:
            raise ValueError(f"reading {number} needs as many values as times")


def _check_main(experiment: ExperimentSection) -> None:
    file, times = experiment.file, experiment.times
    if experiment.has_table:
        experiment.refuse(["times"], "a table, which has its own")
        if file and file.suffix.lower() in ARRAY_SUFFIXES:
            raise ValueError(f"file: readings in time come from text or xlsx, not {file.name}")
    elif file and (times is None or listed(times).size > 1):
        raise ValueError(
            f"{file.name} is a snapshot, and needs its one time, as in times = 0.5. Give each "
            "further snapshot an [[experiment]]"
        )
    elif times is None:
        raise ValueError(f"with [time], the data need their times, as in {_EXAMPLE}")


def _check_start(time: TimeSection, key: str, times: Times | None) -> None:
    if times is not None and (first := listed(times).min()) < time.first:
        raise ValueError(f"{key}: {first:g} is before the start, {time.first:g}")
