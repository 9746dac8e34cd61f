"""From the file of a resistivity survey to a problem."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.driver._findings import Findings
from femsesop.driver._run import Run
from femsesop.fem.compiled._problem import Problem
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._unknown import Transform
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._parallel import from_root
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._read import read_survey
from femsesop.problems.ert._errors import SHARED_ERROR, with_errors
from femsesop.problems.ert._findings import findings
from femsesop.problems.ert._ground import Geometry
from femsesop.problems.ert._mesh import OPEN
from femsesop.problems.ert._model import ResistivityModel

type SurveyLike = str | os.PathLike | ResistivityData

# Below this share of the median, apparent resistivities are fitted as they are, not in logarithms.
_LINEAR_BELOW = 0.01


class ErtProblem(Problem):
    """Electrical resistivity tomography. The page docs/ert.md explains the steps.

    The unknown is the Function "resistivity", in Ωm, with one value a cell. The readings are the
    logarithms of the apparent resistivities.

    Args:
        survey: A file in the unified format, or from Res2DInv or a Syscal instrument; or what
            ``read_survey`` has made of one.
        error: The readings' relative error. The default is the file's. Without that, it is
            estimated from reciprocal readings and from the fit.
        reciprocal: A second survey, with the reciprocals of the readings.
        scale: The length in metres of the files' unit of position.
        geometry: "line", with any topography or boreholes; "body", for a ring around a trunk or
            a column; or "3d". By default the electrodes' positions tell.
        surface: The height of level ground above buried electrodes.
        layers: Ranges of depth by name, such as ``{"fill": (0, 2.5)}``. The cells follow their
            boundaries, and the resistivity may jump there.
        regions: Likewise polygons or circles in the section. With a ``mesh``, a list of its tags.
        known: The resistivities of those layers and regions that are not sought, by name.
        mesh: Your own, in place of the one that is made. The ground goes on beyond its boundary
            tag "open", and all other boundaries are insulating.
        refine: How often the size of the cells is halved.
        blocky: Seek uniform blocks with sharp edges. There are no error bars then.
        robust: Give bad readings little weight, and name them.
        petsc_options: For the linear solver.
        comm: The ranks that share the mesh.
        prior: Arguments of the ``Unknown``, such as ``{"length": (20, 5)}``.

    Attributes:
        survey: The readings that are fitted, as resistances with their relative errors.
        apparent_resistivities: Those of the readings, for the ground's shape.
        error_source: Where the errors come from: "stated", "file", "reciprocals" or "data".
        transform: From apparent resistivities to the readings, and back.

    Example:
        >>> problem = ErtProblem("line1.dat")
        >>> result = fs.solve(problem)
        >>> problem.model.apparent_resistivities(result.unknown, [[0, 3, 1, 2]])
    """

    model: ResistivityModel

    def __init__(
        self,
        survey: SurveyLike,
        *,
        error: float | None = None,
        reciprocal: SurveyLike | None = None,
        scale: float = 1.0,
        geometry: Geometry | None = None,
        surface: float | None = None,
        layers: Mapping[str, Any] | None = None,
        regions: Any = None,
        known: Mapping[str, float] | None = None,
        mesh: Domain | None = None,
        refine: int = 0,
        blocky: bool = False,
        robust: bool = True,
        petsc_options: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        comm = mesh.mesh.comm if mesh else comm
        data = _read(survey, scale, comm)
        other = None if reciprocal is None else _read(reciprocal, scale, comm)
        model = ResistivityModel.of(
            data,
            geometry=geometry,
            surface=surface,
            layers=layers,
            regions=regions,
            known=known,
            mesh=mesh,
            refine=refine,
            blocky=blocky,
            prior=prior,
            petsc_options=petsc_options,
            comm=comm,
        )
        ground = model.ground
        self.survey, self.error_source = with_errors(data, other, error, ground.level_in(data))
        data, errors = self.survey, np.asarray(self.survey.errors)
        self.apparent_resistivities = model.geometric_factors(data.quadrupoles) * data.resistances()
        usual = _usual(self.apparent_resistivities, data)
        values = model.resistivity.x.array
        values[np.isnan(values)] = usual
        self.transform = signed_logarithm(_LINEAR_BELOW * usual)
        measurement = Measurement(
            model.observation(data.quadrupoles, self.transform, lambda k: f"line {data.lines[k]}"),
            self.transform.forward(self.apparent_resistivities),
            noise=1.0 if self.error_source in ("stated", "file") else "auto",
            sigma=errors,
            sensors=[f"line {line}" for line in data.lines],
            label="ln apparent resistivity",
            robust=robust,
        )
        super().__init__(model, measurement, coarse=False)
        notes = [*data.notes, *data.why_dropped(), *ground.notes, *self.compiled.notes]
        if mesh and ground.geometry != "body" and all(tag.name != OPEN for tag in mesh.tags):
            notes.append(
                "No current leaves the mesh. If the ground goes on, let the mesh reach far out, "
                f'or tag that boundary "{OPEN}".'
            )
        least = SHARED_ERROR / float(np.median(errors)) if measurement.noise == "auto" else 0.0
        self.compiled = replace(self.compiled, notes=notes, least_noise=least)

    def findings(self, run: Run) -> Findings:
        """What a run says about the readings and the electrodes. ``solve`` asks for it."""
        return findings(self.model, self.survey, self.transform, self.error_source, run)


def signed_logarithm(small: float) -> Transform:
    """The logarithm of values well above ``small``, continued through zero to negative ones."""
    shift = np.log(small / 2)
    return Transform(
        lambda values: np.arcsinh(values / small) + shift,
        lambda x: small * np.sinh(x - shift),
        lambda x: small * np.cosh(x - shift),
    )


def _read(survey: SurveyLike, scale: float, comm: MPI.Comm) -> ResistivityData:
    if not isinstance(survey, ResistivityData):
        return from_root(comm, lambda: read_survey(Path(survey), scale=scale))
    if scale != 1:
        raise InputError("this survey has been read already. Give the scale to read_survey")
    return survey


def _usual(apparent: Array, data: ResistivityData) -> float:
    if (usual := float(np.median(apparent))) <= 0:
        raise InputError(
            f"{data.path}: most apparent resistivities are negative. Check the order of the "
            "electrodes a, b, m, n, and the sign of the voltages"
        )
    return usual
