"""A case and a table of candidate readings become the input of a design."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.syntax._toml import load
from femsesop.case.translation._assemble import Assembled, read_case
from femsesop.case.translation._data import by_frequency
from femsesop.case.translation._errors import with_errors
from femsesop.case.translation._observations import Sensors, observe, read_sensors
from femsesop.case.translation._values import naming
from femsesop.fem.compiled._prediction import ForecastDefinition
from femsesop.fem.discrete._parallel import from_root
from femsesop.io.resistivity._candidates import read_quadrupoles
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._pseudosection import pseudo_places
from femsesop.io.resistivity._read import scaled
from femsesop.io.tables._candidates import CandidateRows, candidate_rows, read_candidates
from femsesop.io.tables._harmonic import frequencies_in
from femsesop.io.tables.series._column import is_time
from femsesop.problems import ErtProblem
from femsesop.problems.ert._forecast import survey_forecast

_PLACES = ("points", "on", "region", "where", "reading")


@dataclass(frozen=True, eq=False)
class CandidateTable:
    """What a file offers.

    Attributes:
        offered: Its readings. Each has the index of its row of the file as its sensor's name.
        cells: Its columns.
        places: Those that say where and when each row is read, as numbers.
        notes: What the user should know about it.
        survey: Its quadrupoles, if it offers those.
    """

    offered: list[ForecastDefinition]
    cells: dict[str, np.ndarray]
    places: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    survey: ResistivityData | None = None


def read_planned_case(path: Path, candidates: Path) -> tuple[Case, bool]:
    """The case, and whether it has data. If not, they are simulated from the initial values."""
    try:
        return read_case(path), True
    except fs.InputError:
        amend = partial(_with_stand_ins, candidates)
        return from_root(MPI.COMM_WORLD, lambda: load(path, Case, amend=amend)), False


def has_planned_readings(case: Case) -> bool:
    """Whether a case without data says where it will measure in any event."""
    stated = [each.is_measured or bool(each.given(_PLACES)) for each in case.experiments.values()]
    if any(stated) and not all(stated):
        raise fs.InputError("state the points of every [[experiment]] and [[data]], or of none")
    return all(stated)


def _with_stand_ins(candidates: Path, keys: dict[str, Any]) -> None:
    """Add what only the data's values need."""

    def sections(key: str) -> list[dict[str, Any]]:
        found = keys.setdefault(key, {}) if key == "data" else keys.get(key, [])
        return [e for e in (found if isinstance(found, list) else [found]) if isinstance(e, dict)]

    for unknown in sections("unknown"):
        unknown |= {"truth": unknown["initial"]} if "initial" in unknown else {}
    readings = [*sections("data"), *sections("experiment")]
    if any(each.keys() & {"file", "sensor", "formula"} for each in readings):
        return
    defaults: dict[str, Any] = {"refine": 0}
    if keys.keys() & {"time", "frequency"} and not any(each.keys() & _PLACES for each in readings):
        table = read_candidates(candidates)
        for column in (k for k, label in enumerate(table.labels) if is_time(label)):
            defaults["times"] = float(np.nanmax(table.numbers([column])))
        if "frequency" in keys and (found := frequencies_in(table, ~table.empty)) is not None:
            defaults["frequencies"] = float(found[0])
    for each in sections("data"):
        each |= defaults | each


def case_candidates(case: Case, built: Assembled, path: Path, has_readings: bool) -> CandidateTable:
    """A row is read in each experiment, at all its times and frequencies, unless it names one."""
    if case.ert and isinstance(built.problem, ErtProblem):
        return _quadrupoles(built.problem, path, case.ert.scale)
    if case.modes or not (equation := built.equation):
        raise fs.InputError("a design needs readings at points, or [ert]; not [eit] or [modes]")
    mesh, has_frequencies = equation.domain.mesh, bool(case.frequency)
    table = from_root(
        mesh.comm, lambda: candidate_rows(read_candidates(path), mesh.geometry.dim, has_frequencies)
    )
    # Each experiment is listed once for each [[data]].
    places, notes = list(case.experiments)[:: len(case.tables)], list(table.notes)
    _check_columns(case, table, len(places), path)
    if len(case.tables) > 1:
        notes.append("The candidates read the quantity of the first [[data]].")
    offered, indices = [], np.arange(len(table.points))
    everywhere = Sensors(
        table.points,
        lambda index: f"candidate {index + 1} of {path}",
        sigma=table.sigma,
        times=table.times,
        names=indices.astype(str),
        frequencies=table.frequencies,
    )
    for number, place in enumerate(places, 1):
        rows = indices if table.experiments is None else indices[table.experiments == number]
        if rows.size:
            with naming(place):
                offered += _offered(case, place, everywhere.rows(rows), built, has_readings)
    columns = dict(zip("xyz", table.points.T, strict=False))
    columns |= {"t": table.times, "frequency": table.frequencies}
    found = {name: each for name, each in columns.items() if each is not None}
    return CandidateTable(offered, table.cells, found, notes)


def planned_surveys(path: Path) -> list[Path]:
    """The candidates' file, unless it is a table. It may bring electrodes of its own."""
    return [] if path.suffix.lower() == ".csv" else [path]


def _quadrupoles(problem: ErtProblem, path: Path, scale: float) -> CandidateTable:
    """They are drawn as in a pseudosection."""
    comm, ground = problem.compiled.comm, problem.model.ground
    if planned_surveys(path):
        data, notes = problem.planned[-1], []
    else:
        data = from_root(comm, lambda: read_quadrupoles(path, problem.survey, scale))
        notes = [*data.notes, *data.why_dropped()]
    cells = dict(zip("abmn", data.quadrupoles.T + 1, strict=True))
    places = pseudo_places(ground.geometry, ground.electrodes, data.quadrupoles) | cells
    cells |= {} if data.errors is None else {"err": data.errors}
    # It is written in the files' own unit of position, so that the case's scale holds for it too.
    survey = scaled(data, 1 / scale)
    return CandidateTable([survey_forecast(problem, data)], cells, places, notes, survey)


def _check_columns(case: Case, table: CandidateRows, experiments: int, path: Path) -> None:
    if table.times is not None and not case.time:
        raise fs.InputError(f"{path} has a column of times, but the case has no [time]")
    if case.time and table.time_unit and table.time_unit != case.time.unit:
        raise fs.InputError(f"{path}: give the times in the case's unit, as the column t")
    if table.experiments is not None and {*table.experiments} - {*range(1, experiments + 1)}:
        raise fs.InputError(f"{path}: experiment must be a whole number from 1 to {experiments}")


def _offered(
    case: Case, place: str, sensors: Sensors, built: Assembled, has_readings: bool
) -> list[ForecastDefinition]:
    experiment, equation = case.experiments[place], built.equation
    assert equation
    if experiment.quantity == "flux":
        raise fs.InputError('candidates are points, so write the flux as a formula, such as "a*uy"')
    own = read_sensors(case, place, equation.domain, equation.timeline)
    for key, is_needed in ("times", case.time), ("frequencies", case.frequency):
        if is_needed and getattr(sensors, key) is None:
            sensors = sensors.at_each(_moments(experiment, own, key), key)
    sensors = replace(sensors, kind=own.kind if own else None)
    if sensors.sigma is None and own and own.sigma is not None:
        raise fs.InputError("the readings have a column sigma, so the candidates need one too")
    main = built.measured[place][: len(built.measured[place]) - len(experiment.reading)]
    fitted = [each for group in built.measured.values() for each in group]
    like = [k for k, each in enumerate(fitted) if each in main]
    definitions = []
    for frequency, part in by_frequency(experiment, sensors):
        assert part
        observation, sigma = observe(experiment, equation, part), part.sigma
        if sigma is not None and (shape := observation.quantity.ufl_shape):
            sigma = np.multiply.outer(sigma, np.ones(shape))
        # Where the case's own readings count, theirs is the better estimate of the noise.
        noise = experiment.noise if sigma is None and not (has_readings and main) else None
        wanted = fs.Measurement(
            observation,
            None,
            noise,
            sigma=sigma,
            times=part.times,
            frequency=frequency,
            sensors=part.names,
            **equation.settings[place],
        )
        definitions.append(ForecastDefinition(with_errors(wanted, experiment), like=like))
    return definitions


def _moments(experiment: ExperimentSection, own: Sensors | None, key: str) -> np.ndarray:
    """The times or the frequencies of an experiment's own readings."""
    if own and getattr(own, key) is not None:
        return np.unique(getattr(own, key))
    if stated := getattr(experiment, key):
        return np.unique(listed(stated))
    raise fs.InputError(f"the candidates need their {key}, as a column or from [data]")
