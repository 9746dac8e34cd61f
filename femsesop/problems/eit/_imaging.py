"""Images from measured voltages, with everything else that they depend on estimated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Linearization
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.definition._custom import Output
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._unknown import Unknown
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._domain import Domain, Selection
from femsesop.fem.discrete._parallel import from_root
from femsesop.problems.eit._calibration import Calibration, calibrate
from femsesop.problems.eit._contrast import INCLUSIONS
from femsesop.problems.eit._instrument import Instrument
from femsesop.problems.eit._model import NetworkModel
from femsesop.problems.eit._network import Network
from femsesop.problems.eit._prior import random_changes
from femsesop.problems.eit._whitening import ErrorModel


class EitProblem(Problem):
    """Impedance tomography on measured voltages. The page docs/eit.md explains the steps.

    The unknowns are the Function "log_contrast", which is log(σ / σ_0) and is 0 on the wall (in 3D,
    under the electrodes), and an array that holds the background's conductivity σ_0. The data
    are combinations of the voltages whose estimated errors are white, so the noise level is 1.

    Args:
        domain: The body, in two or three dimensions.
        electrodes: The boundary tag of each electrode.
        injections: The currents, with one row an electrode and one column an injection.
        channels: One row an electrode and one column a channel, which reads that combination
            of the electrodes' voltages.
        voltages: One row an injection and one column a channel; NaN where missing.
        reference: The same for the homogeneous body. Without it the imaging is absolute.
        inclusions: Expect insulators and metals in an even background, not gradual changes.
        model_error: What the model cannot be trusted to resolve, as a relative variation of the
            conductivity. It widens the stripes, so more gives a smoother image.
        degree: That of the potential.
        petsc_options: For the linear solver.
        **prior: For the first ``Unknown``. The default is the penalty "h1", with an eighth of the
            body's size as its length.

    Attributes:
        background: The conductivity that fits the reference, or else the voltages, best.
        contact: The contact impedances of that fit.
        suspect: The voltages that the others contradict. They carry almost no weight.

    Example:
        >>> tank = tank_mesh(radius=0.14, electrodes=16, width=0.025)
        >>> problem = EitProblem(tank, range(1, 17), injections, channels, voltages, reference)
        >>> log_contrast, (background,) = fs.solve(problem).unknowns
    """

    def __init__(
        self,
        domain: Domain,
        electrodes: Sequence[Selection],
        injections: ArrayLike,
        channels: ArrayLike,
        voltages: ArrayLike,
        reference: ArrayLike | None = None,
        *,
        inclusions: bool = False,
        model_error: float = 0.01,
        degree: int = 2,
        petsc_options: Mapping[str, Any] | None = None,
        **prior: Any,
    ) -> None:
        if not 0 <= model_error < 1:
            raise InputError(f"model_error is a share, such as 0.01, and cannot be {model_error:g}")
        ideal = Instrument.ideal(len(electrodes), injections, channels)
        voltages = _checked(voltages, ideal, "voltages")
        homogeneous = voltages if reference is None else _checked(reference, ideal, "reference")
        if np.isnan(voltages - homogeneous).all():
            raise InputError("the voltages and the reference have no reading in common")
        space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
        network = Network(domain, electrodes, space, degree, petsc_options)
        contrast = _log_contrast(domain, electrodes, space, inclusions, prior)
        try:
            calibration = calibrate(network, ideal, homogeneous, gains=reference is not None)
        except EvaluationError as error:
            raise InputError(f"no homogeneous body fits the voltages: {error}") from error
        offset = (homogeneous - calibration.readings) * (reference is not None)
        objects, ripples = random_changes(calibration.response)

        def analyse() -> tuple[Array, np.ndarray]:
            errors = ErrorModel(calibration, objects, voltages, offset)
            return errors.whitening(model_error * ripples), errors.suspect

        whitening, self.suspect = from_root(network.comm, analyse)
        self.background, self.contact = calibration.conductivity, calibration.contact
        data = whitening @ np.nan_to_num(voltages - offset).ravel()
        model = _Combinations(calibration, whitening, contrast)
        super().__init__(model, Measurement(Output(), data, noise=1.0))


class _Combinations(NetworkModel):
    """From the log contrast and the background's conductivity to combinations of the readings."""

    def __init__(self, calibration: Calibration, matrix: Array, contrast: Unknown) -> None:
        background = Unknown(np.array([calibration.conductivity]), transform="log", scale=0.3)
        network = calibration.response.network
        super().__init__([contrast, background], network, calibration.instrument)
        self._contact, self._matrix = calibration.contact, matrix

    def linearize(self, values: list[Array]) -> Any:
        sigma, background, matrix = _conductivity(values), values[1], self._matrix
        local = self._readings(sigma, self._contact)

        def tangent(changes: Any) -> Array:
            change = sigma * (changes[0] + changes[1] / background)
            return matrix @ local.tangent([change, np.zeros_like(self._contact)])

        def adjoint(w: Array) -> Any:
            gradient = sigma * local.adjoint(w @ matrix)[0]
            return [gradient, self._network.sum(gradient.sum(keepdims=True)) / background]

        return Linearization(matrix @ local.value, tangent, adjoint)

    def states(self, values: list[Array]) -> list[dolfinx.fem.Function]:
        sigma, space = _conductivity(values), self.unknowns[0].function.function_space
        return [self._potential(sigma, self._contact), new_function(space, sigma, "conductivity")]


def _conductivity(values: list[Array]) -> Array:
    with np.errstate(over="ignore"):  # the network refuses what is not finite
        return np.exp(values[0]) * values[1]


def _log_contrast(
    domain: Domain,
    electrodes: Sequence[Selection],
    space: dolfinx.fem.FunctionSpace,
    inclusions: bool,
    prior: Mapping[str, Any],
) -> Unknown:
    """Holding it at 0 on the wall tells it from the background and from the contacts.

    In 3D objects stand on the floor and reach the surface, so it is held under electrodes only.
    """
    mesh, known = domain.mesh, dolfinx.fem.Function(space)
    known.x.array[:] = np.nan
    wall = ["all"] if mesh.topology.dim == 2 else electrodes
    facets = np.concatenate([domain.facets(tag) for tag in wall])
    known.x.array[dolfinx.fem.locate_dofs_topological(space, mesh.topology.dim - 1, facets)] = 0.0
    ends = np.vstack(mesh.comm.allgather([mesh.geometry.x.min(0), mesh.geometry.x.max(0)]))
    usual = Unknown(
        dolfinx.fem.Function(space, name="log_contrast"),
        penalty="h1",
        known=known,
        transform=INCLUSIONS if inclusions else None,
        length=np.ptp(ends, axis=0).max() / 8 if prior.get("penalty", "h1") == "h1" else None,
        scale=1.0,
    )
    return replace(usual, **prior)


def _checked(values: ArrayLike, instrument: Instrument, name: str) -> Array:
    require_real(values, name)
    readings, (injections, channels) = np.array(values, dtype=float), instrument.shape
    if readings.shape != instrument.shape:
        raise InputError(
            f"the {name} must have a row for each of the {injections} injections and a column for "
            f"each of the {channels} channels, not the shape {readings.shape}"
        )
    if np.isinf(readings).any():
        raise InputError(f"a value of the {name} is infinite; a missing one is NaN")
    if not np.nan_to_num(readings).any():
        raise InputError(f"every value of the {name} is missing or zero")
    return readings
