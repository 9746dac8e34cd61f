"""From the file of a resistivity survey to a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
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
from femsesop.io.resistivity._data import ResistivityData
from femsesop.problems.ert._errors import least_factor, with_errors
from femsesop.problems.ert._findings import findings
from femsesop.problems.ert._ground import Geometry
from femsesop.problems.ert._mesh import OPEN, coarseness
from femsesop.problems.ert._model import ResistivityModel
from femsesop.problems.ert._surveys import (
    SurveyLike,
    combined,
    notes_on,
    on_common_electrodes,
    read_surveys,
)

# Below this share of the median, apparent resistivities are fitted as they are, not in logarithms.
_LINEAR_BELOW = 0.01
# The user is told of cells at the electrodes that are larger than this share of their spacing.
_COARSE = 0.6


class ErtProblem(Problem):
    """Electrical resistivity tomography. The page docs/ert.md explains the steps.

    The unknown is the Function "resistivity", in Ωm, with one value a cell. The readings are the
    logarithms of the apparent resistivities.

    Args:
        survey: A file in the unified format, or from Res2DInv or a Syscal instrument; or what
            ``read_survey`` has made of one. A list is a time-lapse: each later survey k, from 2,
            adds the unknown "ratio_k", its resistivity over the first one's.
        error: The readings' relative error. The default is the file's, or else that of reciprocal
            readings, times a common factor that the fit shows.
        reciprocal: A second survey with the reciprocals of the readings, or one for each survey.
        planned: Surveys that are not fitted, but whose electrodes the model has too.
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
        surveys, error_sources: Those of a time-lapse. The others here are the first survey's.
        planned: Those surveys, with the model's numbers for their electrodes.
        quantity: What the file holds.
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
        survey: SurveyLike | Sequence[SurveyLike],
        *,
        error: float | None = None,
        reciprocal: SurveyLike | Sequence[SurveyLike] | None = None,
        planned: Sequence[SurveyLike] = (),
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
        measured = read_surveys(survey, scale, comm)
        others = read_surveys(reciprocal, scale, comm) if reciprocal is not None else []
        if not measured or len(others) not in (0, len(measured)):
            raise InputError("give at least one survey, and a reciprocal one for each or for none")
        count, unmeasured = len(measured), read_surveys(planned, scale, comm, measured=False)
        matched = on_common_electrodes([*measured, *unmeasured], geometry, surface)
        measured, self.planned, self.quantity = (
            matched[:count],
            matched[count:],
            matched[0].quantity,
        )
        model = ResistivityModel.of(
            combined(measured),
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
            surveys=count,
        )
        ground = model.ground
        fitted = [
            with_errors(data, other, error, ground.level_in(data))
            for data, other in zip_longest(measured, others)
        ]
        self.surveys, self.error_sources = map(list, zip(*fitted, strict=True))
        self.survey, self.error_source = fitted[0]
        apparent = [model.geometric_factors(e.quadrupoles) * e.resistances() for e in self.surveys]
        self.apparent_resistivities = apparent[0]
        usual, *later = map(_usual, apparent, self.surveys)
        values = model.resistivity.x.array
        is_sought = np.isnan(values)
        values[is_sought] = usual
        for ratio, median in zip(model.ratios, later, strict=True):
            ratio.x.array[is_sought] = median / usual
        self.transform = signed_logarithm(_LINEAR_BELOW * usual)
        measurements = [self._measure(model, k, each, robust) for k, each in enumerate(apparent)]
        super().__init__(model, measurements, coarse=False)
        notes = [note for each in self.surveys for note in notes_on(each, count > 1)]
        notes += [note for each in self.planned for note in notes_on(each, True)]
        notes += [*ground.notes, *self.compiled.notes]
        if mesh and ground.geometry != "body" and all(tag.name != OPEN for tag in mesh.tags):
            notes.append(
                "No current leaves the mesh. If the ground goes on, let the mesh reach far out, "
                f'or tag that boundary "{OPEN}".'
            )
        if not mesh and coarseness(ground) / 2**refine > _COARSE:
            notes.append(
                "With so many electrodes the cells are large. Over thin layers the mesh's error "
                "can reach several per cent. refine = 1 lowers it, at about ten times the cost."
            )
        errors = (np.asarray(each.errors) for each in self.surveys)
        is_estimated = all(each.noise == "auto" for each in measurements)
        least = min(map(least_factor, errors, self.error_sources)) if is_estimated else 0.0
        self.compiled = replace(self.compiled, notes=notes, least_noise=least)

    def findings(self, run: Run) -> Findings:
        """What a run says about the readings and the electrodes. ``solve`` asks for it."""
        return findings(self.model, self.surveys, self.transform, self.error_sources, run)

    def _measure(
        self, model: ResistivityModel, number: int, apparent: Array, robust: bool
    ) -> Measurement:
        data = self.surveys[number]
        suffix = f" of survey {number + 1}" * (len(self.surveys) > 1)
        names = [f"line {line}{suffix}" for line in data.lines]
        # A blocky fit stops at the noise level, so it needs the file's errors as they are.
        is_blocky, source = model.unknowns[0].penalty == "tv", self.error_sources[number]
        is_stated = source == "stated" or (source == "file" and is_blocky)
        return Measurement(
            model.observation(data.quadrupoles, self.transform, names.__getitem__, number),
            self.transform.forward(apparent),
            noise=1.0 if is_stated else "auto",
            sigma=data.errors,
            sensors=names,
            label="ln apparent resistivity",
            robust=robust,
            experiment=1,  # Nothing could predict a survey that was held out as a whole.
        )


def signed_logarithm(small: float) -> Transform:
    """The logarithm of values well above ``small``, continued through zero to negative ones."""
    shift = np.log(small / 2)
    return Transform(
        lambda values: np.arcsinh(values / small) + shift,
        lambda x: small * np.sinh(x - shift),
        lambda x: small * np.cosh(x - shift),
    )


def _usual(apparent: Array, data: ResistivityData) -> float:
    if (usual := float(np.median(apparent))) <= 0:
        raise InputError(
            f"{data.path}: most apparent resistivities are negative. Check the order of the "
            "electrodes a, b, m, n, and the sign of the voltages"
        )
    return usual
