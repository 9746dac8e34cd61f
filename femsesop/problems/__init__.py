"""Ready-made models, written with the same public API as a user's own."""

from femsesop._install import check_installation

check_installation()

from femsesop.io.resistivity._read import read_survey  # noqa: E402
from femsesop.problems._diffusion import diffusion_model  # noqa: E402
from femsesop.problems._elasticity import elasticity  # noqa: E402
from femsesop.problems._paper import paper_problem  # noqa: E402
from femsesop.problems._system import EquationSystem, FluxAndSource  # noqa: E402
from femsesop.problems._transport import transport  # noqa: E402
from femsesop.problems.eit._imaging import EitProblem  # noqa: E402
from femsesop.problems.eit._model import ElectrodeModel  # noqa: E402
from femsesop.problems.eit._tank import tank_mesh  # noqa: E402
from femsesop.problems.ert._model import ResistivityModel  # noqa: E402
from femsesop.problems.ert._problem import ErtProblem  # noqa: E402

__all__ = [
    "EitProblem",
    "ElectrodeModel",
    "EquationSystem",
    "ErtProblem",
    "FluxAndSource",
    "ResistivityModel",
    "diffusion_model",
    "elasticity",
    "paper_problem",
    "read_survey",
    "tank_mesh",
    "transport",
]
