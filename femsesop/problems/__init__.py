"""Ready-made models, written with the same public API as a user's own."""

from femsesop._install import check_installation

check_installation()

from femsesop.problems._diffusion import diffusion_model  # noqa: E402
from femsesop.problems._paper import paper_problem  # noqa: E402
from femsesop.problems.eit._imaging import EitProblem  # noqa: E402
from femsesop.problems.eit._model import ElectrodeModel  # noqa: E402
from femsesop.problems.eit._tank import tank_mesh  # noqa: E402

__all__ = ["EitProblem", "ElectrodeModel", "diffusion_model", "paper_problem", "tank_mesh"]
