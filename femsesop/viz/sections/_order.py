"""The sections of the report, in their order.

A line gives a title and a function that yields parts (``_parts.py``) from a record, or none if
the record holds nothing for it. Lines with the same title share a section.
"""

from femsesop.viz.sections import (
    _answer,
    _appendix,
    _data_fit,
    _fields,
    _parameters,
    _predictions,
    _resistivity,
)
from femsesop.viz.sections._natural_modes import modes
from femsesop.viz.sections._oscillations import amplitudes_and_phases
from femsesop.viz.sections._parts import Source

# The answer stands below the verdict and above the warnings, without titles.
ANSWER: list[tuple[str, Source]] = [
    ("Parameters", _answer.parameters),
    ("Fields", _answer.fields),
    ("Forecasts", _predictions.answer),
]

BODY: list[tuple[str, Source]] = [
    ("Reconstruction", _fields.reconstruction),
    ("Reconstruction", _resistivity.section),
    ("Modes", modes),
    ("Forecasts", _predictions.forecasts),
    ("Data fit", amplitudes_and_phases),
    ("Data fit", _resistivity.readings),
    ("Data fit", _data_fit.readings),
    ("Data fit", _fields.misfit),
    ("Readings that were held out", _predictions.held_out),
    ("Uncertainty", _parameters.intervals),
    ("Uncertainty", _fields.uncertainty),
    ("Uncertainty", _resistivity.bounds),
    ("Offsets, gains and rigid motions", _data_fit.nuisance),
    ("The fitted model", _fields.states),
]

APPENDIX: list[tuple[str, Source]] = [
    ("Convergence", _appendix.convergence),
]
