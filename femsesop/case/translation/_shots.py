"""The sources of readings whose table names them, or calibrates them."""

from typing import Any

import femsesop as fs
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._observations import Sensors
from femsesop.fem.definition._conditions import PlaneWave
from femsesop.fem.harmonic._calibration import calibrate_source


def shot_sources(equation: CaseModel, place: str, sensors: Sensors | None) -> list[Any]:
    """Those of an experiment's readings that share their frequency and their source."""
    sources = list(equation.settings[place]["sources"])
    if sensors is None or sensors.frequencies is None:
        return sources
    for kind, places in [(fs.PointSource, sensors.sources), (PlaneWave, sensors.directions)]:
        if places is None:
            continue
        if sources or equation.state.ufl_shape:
            raise fs.InputError(
                "the table gives each reading its source. That needs a single scalar state, and no "
                "other point source or plane wave"
            )
        key = kind, *places[0]
        sources = [equation.listed_sources.setdefault(key, kind(places[0]))]
    if sensors.incident is None:
        return sources
    if len(sources) != 1:
        raise fs.InputError(f"incident calibrates one source, but {len(sources)} are stated")
    points, frequency = sensors.points, sensors.frequencies[0]
    return [calibrate_source(equation.model, sources[0], points, sensors.incident, frequency)]
