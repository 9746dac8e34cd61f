"""Whether the sections of a case agree about its states."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._equation import EquationSection
from femsesop.case.schema._time import TimeSection
from femsesop.case.schema._values import CaseSection, operators_in, symbols_in
from femsesop.io._text import listing

_OF_U = {"u", "ux", "uy", "uz"}


def with_states[Part: CaseSection](parts: Sequence[Part], states: Sequence[str]) -> list[Part]:
    """Conditions, sources or readings. Those that name no state get the only one, if there is."""
    update = {"state": states[0]} if len(states) == 1 else {}
    return [each if each.given(["state"]) else each.model_copy(update=update) for each in parts]


def check_states(
    equations: Sequence[EquationSection],
    experiments: Mapping[str, ExperimentSection],
    definitions: Mapping[str, Any],
    time: CaseSection | None,
    place: Callable[..., str],
) -> None:
    """Raise ``ValueError`` unless each state in use has an equation, and each part a state."""
    states = [each.state for each in equations] or ["u"]
    stated: dict[tuple[str | int, ...], Any] = {
        ("define", name): value for name, value in definitions.items()
    }
    stated |= {("equation", k, key): v for k, each in enumerate(equations) for key, v in each}
    for keys, value in stated.items():
        if cause := _misuse(value, states, time):
            raise ValueError(f"{place(*keys)}: {cause}")
    for name, experiment in experiments.items():
        try:
            _check_experiment(experiment, states, time)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    for k, each in enumerate(equations):
        try:
            _check_start(each, states, time)
        except ValueError as error:
            raise ValueError(f"{place('equation', k)}: {error}") from None
    if len({each.axisymmetric for each in equations if each.given(["axisymmetric"])}) > 1:
        raise ValueError("[[equation]] axisymmetric: all equations share the body; state it once")
    if sum(each.zero_mean for each in equations) > 1:
        raise ValueError("[[equation]] zero_mean: only one state can have it")


def _misuse(value: Any, states: Sequence[str], time: CaseSection | None) -> str | None:
    if "u" not in states and symbols_in(value) & _OF_U:
        return f"the state u has no equation. The states are {listing(states)}"
    if time is None and operators_in(value) & {"dt", "dtt"}:
        return "a time derivative needs a section [time], [frequency] or [modes]"
    return None


def _check_experiment(
    experiment: ExperimentSection, states: Sequence[str], time: CaseSection | None
) -> None:
    if len(states) > 1:
        experiment.refuse(["f"], "several equations")
        if experiment.has_main_data and not experiment.given(["quantity"]):
            raise ValueError(
                f'needs the quantity that is measured, such as quantity = "{states[0]}"'
            )
    used = [v for key, v in experiment if key != "quantity" or experiment.has_main_data]
    if cause := _misuse(used, states, time):
        raise ValueError(cause)
    fluxes = [each for each in experiment.reading if each.flux]
    parts: dict[str, Any] = {
        "boundary": experiment.boundary,
        "source": experiment.source,
        "reading": fluxes,
    }
    for key, listed in parts.items():
        if any(each.state not in states for each in listed):
            raise ValueError(f"{key}: give its state, {listing(map(repr, states), 'or')}")


def _check_start(
    equation: EquationSection, states: Sequence[str], time: CaseSection | None
) -> None:
    starts = ["initial", "initial_rate"]
    if time is None:
        equation.refuse([*starts, "capacity"], "a case without a section [time]")
    elif not isinstance(time, TimeSection):
        equation.refuse([*starts, "guess"], "a case without a section [time]")
    elif time.initial == "steady":
        equation.refuse(starts, 'a case with [time] initial = "steady"')
    else:
        equation.refuse(["guess"], 'a case in time without initial = "steady"')
        if time.given(["initial"]) and (len(states) > 1 or equation.given(["initial"])):
            raise ValueError("give each state its initial value here, and none in [time]")
