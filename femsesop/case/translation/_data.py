"""An experiment's values: read from a file, computed from a formula, or simulated."""

from dataclasses import replace
from typing import Any

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.schema._values import FieldFile, symbols_in
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._errors import in_window, with_errors
from femsesop.case.translation._harmonic import complex_field
from femsesop.case.translation._mesh import case_domain
from femsesop.case.translation._observations import Sensors, observe
from femsesop.case.translation._readings import observe_reading
from femsesop.case.translation._shots import shot_sources
from femsesop.case.translation._timeline import reading_place
from femsesop.case.translation._values import at_points, naming, read_scalar, require, sample
from femsesop.fem.discrete._points import evaluate
from femsesop.fem.discrete._slits import slit_nodes

_NO_NOISE = "No noise is added to the synthetic data, because noise is not a number."
_UNSTATED_CAPACITY = (
    "[pde] also holds the term iω m u, with m = 1. For Helmholtz's equation, state m = 0."
)


class Measurer:
    """Makes the measurements of a case. Only simulated data come from the truth.

    Attributes:
        notes: What the user should know about the data.
    """

    def __init__(self, case: Case, equation: CaseModel) -> None:
        self._case, self._equation = case, equation
        self._true: dict[int, CaseModel] = {}
        self.notes: list[str] = list(equation.timeline.notes) if equation.timeline else []
        if case.frequency and case.roles.pde.m is None and "omega" in symbols_in(case.pde.c):
            self.notes.append(_UNSTATED_CAPACITY)

    def measure(
        self, place: str, experiment: ExperimentSection, sensors: Sensors | None
    ) -> list[fs.Measurement]:
        """The measurements of the experiment with this name: its main data, then each reading.

        Each snapshot of a field is a measurement. Synthetic values get their noise.
        """
        moments: Any = [sensors.times if sensors else None]
        if experiment.times and not sensors:
            moments = listed(experiment.times)
            moments = moments[in_window(self._case, experiment, moments)]
        moments = moments if experiment.has_main_data else []
        main = [
            self._main(place, experiment, own, times, frequency)
            for times in moments
            for frequency, own in by_frequency(experiment, sensors)
        ]
        if main and experiment.rigid_motion and self._equation.is_axisymmetric:
            raise fs.InputError("rigid_motion does not apply to a body of revolution")
        if sensors and sensors.kind == "decibels":
            for key in experiment.given(["gain", "source_gain"]):
                raise fs.InputError(f"{key} cannot multiply decibels. Give amplitudes instead")
        main, singles = [with_errors(each, experiment) for each in main], []
        for number, reading in enumerate(experiment.reading, 1):
            with naming(f"reading {number}"):
                single = self._single(place, experiment, number, main)
                singles.append(with_errors(single, experiment, reading))
            is_measured = any(each.is_measured for each in experiment.reading)
            if (is_measured or experiment.is_measured) and not reading.is_measured:
                self.notes.append(
                    f"{place} reading {number} has no value, so it is simulated from the truth."
                )
        number = list(self._case.experiments).index(place) // len(self._case.tables) + 1
        return [replace(each, experiment=number) for each in main + singles]

    def _single(
        self, place: str, experiment: ExperimentSection, number: int, main: list[fs.Measurement]
    ) -> fs.Measurement:
        reading = experiment.reading[number - 1]
        observation = observe_reading(reading, self._equation)
        times, value, sigma = self._meter(place, experiment, number)
        if times is not None and not (kept := in_window(self._case, experiment, times)).all():
            times, value, sigma = (
                np.asarray(each)[kept] if np.ndim(each) else each for each in (times, value, sigma)
            )
        noise, seed = experiment.noise, None
        if sigma is not None:
            is_exact = noise == 0 and all(each.noise == 0 for each in main)
            # "auto" scales all sigmas alike, unless it is meant for main data that have none.
            is_scaled = noise == "auto" and all(each.sigma is not None for each in main)
            noise = noise if is_exact or is_scaled else 1.0
        elif experiment.mixes_units and noise != 0:
            noise = "auto"
        if not reading.is_measured:
            with naming("simulating from the truth"):
                true = self.at_truth(experiment.refine)
                seen = observe_reading(reading, true)
                value = fs.predict(true.model, seen, times=times, **true.settings[place])
            seed = self.seed(experiment.seed, noise)
        setting = self._equation.settings[place]
        return fs.Measurement(
            observation, value, noise, sigma=sigma, times=times, noise_seed=seed, **setting
        )

    def _meter(
        self, place: str, experiment: ExperimentSection, number: int
    ) -> tuple[Any, Any, Any]:
        """The times, the values and the deviations of a single reading."""
        reading, timeline = experiment.reading[number - 1], self._equation.timeline
        if timeline and (series := timeline.series.get(reading_place(place, number))):
            sigma = reading.sigma if series.sigma is None else series.sigma
            return series.times, series.values, sigma
        times = reading.times or experiment.times
        return listed(times) if times else None, reading.value, reading.sigma

    def _main(
        self,
        place: str,
        experiment: ExperimentSection,
        sensors: Sensors | None,
        times: Any,
        frequency: float | None,
    ) -> fs.Measurement:
        equation, file, noise = self._equation, experiment.file, experiment.noise
        observation, sigma = observe(experiment, equation, sensors), sensors and sensors.sigma
        if sensors:  # experiments may share a file
            self.notes += [note for note in sensors.notes if note not in self.notes]
        if sigma is not None and noise != "auto":
            if noise not in (None, 1):
                self._note(f"The sigma column makes the noise level 1, not {noise:g}.")
            noise = 1.0
        if experiment.is_measured and sensors:
            values: Any = sensors.values
            if file and sensors.missing:
                count = f"{sensors.missing} of {sensors.missing + np.isfinite(values).sum()}"
                count = count if frequency is None else str(sensors.missing)
                column = f" (column {experiment.column})" if experiment.column else ""
                self._note(f"{count} readings in {file.name}{column} are missing.")
        elif file and frequency:
            values = complex_field(file, str(experiment.column or experiment.variable or "u"))
        elif file:
            values = self._from_field(experiment, observation)
        elif experiment.formula:
            if getattr(observation, "quantity", equation.state).ufl_shape:
                raise fs.InputError("formula gives a scalar, so give each component its [[data]]")
            values = self._from_formula(experiment, sensors, times)
        else:
            with naming("simulating from the truth"):
                values = self._simulate(
                    place, experiment, sensors, times=times, frequency=frequency
                )
        seed = None if experiment.is_measured else self.seed(experiment.seed, noise)
        if experiment.mode and seed is not None:  # A shape is scaled to its values with the noise.
            errors = np.random.default_rng([seed, experiment.mode]).uniform(-1, 1, np.shape(values))
            values, seed = values + noise * errors / np.sqrt(np.mean(errors**2)), None
        setting = {**equation.settings[place], "sensors": sensors and sensors.names}
        setting["frequency"], setting["sources"] = frequency, shot_sources(equation, place, sensors)
        if self._case.equation or len(self._case.tables) > 1:
            setting["label"] = getattr(experiment.quantity, "text", "flux")
        return fs.Measurement(
            observation, values, noise, sigma=sigma, times=times, noise_seed=seed, **setting
        )

    def _note(self, note: str) -> None:
        """Once, although each frequency of a table gives rise to it."""
        self.notes += [note] * (note not in self.notes)

    def seed(self, seed: int, noise: float | str | None) -> int | None:
        """The seed of synthetic values' noise, if they get any."""
        if noise in (None, "auto") and _NO_NOISE not in self.notes:
            self.notes.append(_NO_NOISE)
        return None if noise in (None, 0, "auto") else seed

    def _from_field(self, experiment: ExperimentSection, observation: Any) -> Any:
        assert experiment.file
        if isinstance(experiment.column, list):
            raise fs.InputError("column: a field file has one array for a vector, so give one name")
        source = FieldFile(file=experiment.file, array=experiment.column)
        domain, space = self._equation.domain, self._equation.scope.scalars
        if getattr(observation, "quantity", self._equation.state).ufl_shape:
            return fs.read_function(source.file, source.array)
        # A place on a slit has two values, so there the nodes must be known.
        if experiment.is_state and domain.mesh.comm.allreduce(len(slit_nodes(space))):
            return sample(source, space, domain, "u", partial=True)
        stored = read_scalar(source, experiment.variable if self._case.equation else "u", domain)
        return lambda x: evaluate(stored, x.T, str(source.file))

    def _from_formula(
        self, experiment: ExperimentSection, sensors: Sensors | None, times: Any
    ) -> Any:
        def values(x: Any) -> Any:
            assert experiment.formula
            result = at_points(
                experiment.formula, x.T, domain, {} if times is None else {"t": times}
            )
            require(domain, x.T, np.isfinite(result), "the formula of the data is not finite")
            return result

        domain = self._equation.domain
        return values(sensors.points.T) if sensors else values

    def _simulate(
        self, place: str, experiment: ExperimentSection, sensors: Sensors | None, **when: Any
    ) -> Any:
        true = self.at_truth(experiment.refine)
        observation = observe(widened(experiment), true, sensors)
        setting = dict(true.settings[place])
        setting.update(when, sources=shot_sources(true, place, sensors))
        return fs.predict(true.model, observation, **setting)

    def at_truth(self, level: int) -> CaseModel:
        """The model with the true values, on the mesh refined so often."""
        if level not in self._true:
            domain = case_domain(self._case, level) if level else self._equation.domain
            timeline = self._equation.timeline
            self._true[level] = CaseModel(self._case, domain, timeline, at_truth=True, level=level)
        return self._true[level]


def by_frequency(
    experiment: ExperimentSection, sensors: Sensors | None
) -> list[tuple[float | None, Sensors | None]]:
    """Each frequency of an experiment with its readings, once for each source in its table.

    Without [frequency] that is None.
    """
    if sensors and (every := sensors.frequencies) is not None:
        shots = sensors.shots
        parts = [np.flatnonzero(shots == each) for each in np.unique(shots)]
        return [(every[rows[0]], sensors.rows(rows)) for rows in parts]
    if experiment.frequencies is None:
        return [(None, sensors)]
    return [(each, None) for each in np.unique(listed(experiment.frequencies))]


def widened(experiment: ExperimentSection) -> ExperimentSection:
    """The experiment for another mesh, on which the edge of its region would fall elsewhere."""
    keys = ["region", "where", "on"] if experiment.is_state else ["region", "where"]
    return experiment.model_copy(update=dict.fromkeys(keys))
