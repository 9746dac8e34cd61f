"""Whether the mesh is fine enough for the noise: when to find out, and what to say."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from femsesop import core
from femsesop.core._infer import Inference
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._mesh_error import mesh_error, unresolved_regions
from femsesop.fem.rediscretisation._rediscretise import state_of

type When = bool | Literal["auto"] | None

# By dimension: what the model costs at one degree more, in evaluations at its own.
DEARER = {1: 2, 2: 8, 3: 30}
# A factorisation with its assembly, in solves.
FACTORIZATION = 30
# This many solves times entries of the state take about a third of the time of a command's start.
UNNOTICED = 5e6
# Unasked, a run without error bars spends this much, a few hundredths of a second.
_INSTANT = 3e5
# The share of a longer run that the check may cost: for "auto", and unasked.
_SHARE, _SHARE_UNASKED = 1 / 3, 1 / 12
# After a failed fit the answer is worth waiting for, up to this much.
WORTH_IT = 3e8
# An error of this share of the noise already keeps the residual above 1.1 δ.
_SPOILING = 0.45
# An estimate that is off by this share of its interval's half-width misses one time in six.
BIASING = 0.5
_BLAMING_THE_DATA = ("noise_too_small", "stalled", "poor_fit")


@dataclass(frozen=True)
class MeshCheck:
    """The outcome of the check.

    Attributes:
        error: The mesh's error in the readings, in the data's norm; NaN if it was not estimated.
        warning: What the user should know of it, if anything.
        is_to_blame: Whether it explains why the data could not be fitted.
    """

    error: float = math.nan
    warning: str | None = None
    is_to_blame: bool = False

    @property
    def is_harmless(self) -> bool:
        """Whether the error is known, and too small to matter."""
        return math.isfinite(self.error) and not self.warning

    def amend(self, outcome: core.Result) -> core.Result:
        """The verdict of a run, which names the mesh if that is at fault."""
        if not self.is_to_blame:
            return outcome
        above = f", above {outcome.target:.3g}" * bool(outcome.residual > outcome.target)
        stuck = f"The residual stays at {outcome.residual:.3g}{above}."
        return replace(outcome, status="mesh_too_coarse", message=f"{stuck} {self.warning}")


def check_mesh(inversion: Inversion, inference: Inference, when: When) -> MeshCheck:
    """Estimate the mesh's error: always, never, or ("auto" and None) where that is cheap.

    The regions that the cells misrepresent go into the run's notes in any case. Collective.
    """
    outcome, is_optional = inference.result, when in ("auto", None)
    if outcome.status == "interrupted":
        return MeshCheck()
    for note in unresolved_regions(inversion, outcome.x):
        inversion.context.tell(inversion.comm, note)
    if not (when or is_optional):
        return MeshCheck()
    try:
        if is_optional and not _is_affordable(inversion, inference, is_asked=bool(when)):
            return MeshCheck()
        change = mesh_error(inversion, outcome.x)
    except Exception as cause:  # Whatever fails at the higher degree, the fit stands.
        unknown = f"The discretisation error could not be estimated: {cause}."
        return MeshCheck(warning=None if is_optional else unknown)
    error = inversion.core.data_space.norm(change)
    level, name = (outcome.noise, "noise") if outcome.noise else (outcome.target, "target")
    if outcome.noise and inversion.core.noise == 0:
        name = "scatter about the fit"
    has_failed = outcome.status in _BLAMING_THE_DATA
    if not level or error <= (_SPOILING if has_failed else 1.0) * level:
        return MeshCheck(error, _bias(inference.posterior, change))
    ratio = float(f"{error / level:.2g}")
    size = "as large as" if ratio == 1 else f"{ratio:g} times"
    warning = f"The mesh's error is {size} the {name}; refine it."
    # The residual is the sum of the noise, the mesh's error and whatever else is wrong.
    explains = outcome.residual <= outcome.target + 2 * error
    return MeshCheck(error, warning, has_failed and explains)


def _bias(posterior: LaplacePosterior | None, change: Array) -> str | None:
    """Many readings average their noise away, but not an error that they share."""
    shifts = posterior.shifts(change) if posterior else {}
    if not (moved := {name: share for name, share in shifts.items() if share > BIASING}):
        return None
    worst, *rest = sorted(moved, key=lambda name: -moved[name])
    others = f", and {', '.join(rest)} by less" if rest else ""
    return (
        f"The mesh's error is below the noise, but it shifts {worst} by about "
        f"{round(50 * moved[worst], -1):.0f} % of the width of its interval{others}. Refine the "
        "mesh until the estimates stop changing."
    )


def _is_affordable(inversion: Inversion, inference: Inference, is_asked: bool) -> bool:
    """Whether it adds little to the run. Counts decide that, so every machine agrees."""
    outcome = inference.result
    if not is_asked and outcome.status in ("max_iterations", "model_failed"):
        return False  # Nothing is decided on an unfinished fit.
    space = state_of(inversion.compiled.definition).function_space
    size = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    evaluations = max(outcome.linearizations, 1)
    factorizations = max(inversion.context.factorizations / evaluations, 1)
    evaluation = outcome.history[0].solves + FACTORIZATION * factorizations
    cost = DEARER[space.mesh.topology.dim] * evaluation
    # Solves on coarse meshes cost next to nothing.
    derivatives = 0 if any(row.level for row in outcome.history) else outcome.solves
    limit = UNNOTICED if is_asked or inference.posterior else _INSTANT
    if inversion.compiled.definition.is_modal:
        # A mesh raises all natural frequencies together, which a fit takes for a softer body.
        limit = WORTH_IT / 2
    if outcome.status in _BLAMING_THE_DATA:
        limit = WORTH_IT
    share = _SHARE if is_asked else _SHARE_UNASKED
    return cost * size <= limit or cost <= share * (evaluations * evaluation + derivatives)
