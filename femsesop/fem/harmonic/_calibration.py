"""The strength and phase of a source, from the field that it gives without the object."""

import math
from dataclasses import replace

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import PlaneWave, Source
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import preserved, storage
from femsesop.fem.discrete._points import bounding_box
from femsesop.fem.exterior._incident import EXACT, IncidentFields
from femsesop.fem.exterior._open_boundary import open_boundary
from femsesop.fem.harmonic._measurements import real_form

# Seen from the source, sensors count that are at most this much further from the mesh's middle
# than the nearest one. An antenna's pattern is flat over such an angle.
_BEAM = math.radians(4)
# A pattern is not flat enough if even the nearest sensor is this far off.
_ASIDE = math.radians(30)
# Phases follow a model if the mean of their differences, as unit phasors, is this long.
_COHERENT = 0.7


def calibrate_source(
    model: Model, source: Source, points: ArrayLike, incident: ArrayLike, frequency: float
) -> Source:
    """The source whose field matches the one that was measured without the object.

    A real antenna is no point source, but it lights a small object as one does. So the fields are
    matched at the sensors that lie behind the middle of the mesh, as seen from the source.

    Args:
        model: It has an exact absorbing boundary.
        source: A ``PointSource`` or a ``PlaneWave``. Its rate or amplitude is replaced.
        points: The sensors' coordinates, one a row.
        incident: The complex reading of each, without the object. NaN marks a missing one.
        frequency: In hertz.
    """
    form = real_form(model) if model.frequency else None
    if form is None or (boundary := open_boundary(form)) is None:
        raise InputError(" ".join([f"calibrating a source needs {EXACT}.", *model.notes]))
    mesh, measured = form.state.function_space.mesh, np.asarray(incident, dtype=complex)
    dimension, places = mesh.geometry.dim, np.asarray(points, dtype=float)
    if places.ndim != 2 or places.shape[1] < dimension or measured.shape != places.shape[:1]:
        raise InputError("calibrating a source needs one incident value for each of the points")
    known = np.isfinite(measured) & (measured != 0)
    places, measured = places[known, :dimension], measured[known]
    fields = IncidentFields(boundary, {0: source}, dolfinx.fem.Constant(mesh, np.ones(1)))
    angles = _angles(source, places, np.mean(bounding_box(mesh), axis=0))
    if not (ahead := angles <= _ASIDE).any():
        raise InputError(
            f"no incident field is measured opposite the source at {source.at.tolist()}, so that "
            'cannot be calibrated. Give scattered fields, with source_gain = "free"'
        )
    with preserved([form.omega]):
        storage(form.omega)[...] = 2 * math.pi * frequency
        unit = fields.at_sensors(0, np.pad(places[ahead], ((0, 0), (0, 3 - dimension))))
    _check_convention(measured[ahead], unit)
    beam = angles[ahead] <= angles.min() + _BEAM
    gain = np.vdot(unit[beam], measured[ahead][beam]) / np.vdot(unit[beam], unit[beam])
    real, imag = (dolfinx.fem.Constant(mesh, float(each)) for each in (gain.real, gain.imag))
    if isinstance(source, PlaneWave):
        return replace(source, amplitude=real + 1j * imag)
    return replace(source, rate=real + 1j * imag)


def _angles(source: Source, places: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Those between each sensor and the ray through the middle of the mesh."""
    at, is_plane = source.at[: len(middle)], isinstance(source, PlaneWave)
    axis, rays = (at, places - middle) if is_plane else (middle - at, places - at)
    lengths = np.linalg.norm(rays, axis=1) * np.linalg.norm(axis)
    return np.arccos(np.clip(rays @ axis / (lengths + 1e-300), -1, 1))


def _check_convention(measured: np.ndarray, unit: np.ndarray) -> None:
    """The phase falls with the distance in one convention, and rises in the other."""
    same, other = (
        abs(np.mean(np.exp(1j * np.angle(each / unit)))) for each in (measured, measured.conj())
    )
    if len(measured) > 4 and same < _COHERENT * other and other > _COHERENT:
        raise InputError(
            "the phases of the incident field fit only the other sign convention. State "
            'convention = "exp(-iwt)" if the present one is "exp(+iwt)", or the reverse'
        )
