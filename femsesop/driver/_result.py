"""The outcome of a reconstruction."""

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femsesop.driver._folder import refuse_earlier, save_record
from femsesop.driver._posterior import Posterior
from femsesop.driver._run import Run
from femsesop.driver._shelf import KeptRun
from femsesop.driver._validation import Validation
from femsesop.driver.forecasts._forecast import Forecast
from femsesop.fem.discrete._parallel import on_root, warn_on_root
from femsesop.io.records._record import iterate_files, result_files
from femsesop.io.records._replacement import finish_replacement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The reconstruction that ``solve`` returns, with its status and any error bars.

    A notebook displays its verdict and its picture. Under MPI, all ranks use its methods and its
    fields together.

    It never changes: it keeps a copy of the values that the problem's inputs had.

    It keeps the problem's mesh and solvers alive. If hundreds of kept results leave MPI short of
    communicators, the oldest release theirs: their Functions are then copies, made on demand on a
    copy of the mesh, and only ``posterior`` is lost.

    Attributes:
        status: "converged", or why not: "max_iterations", "noise_too_small", "stalled",
            "poor_fit", "mesh_too_coarse", "model_failed" or "interrupted".
        message: The status in words, with what to try next.
        warnings: What the method noticed on its way.
        iterations: The number of steps taken.
        residual: The norm of predicted minus measured data.
        error: The relative error, the largest among the unknowns; NaN without a truth.
        noise: δ, as stated or estimated.
        noise_levels: The noise level of each measurement, in its own units.
        target: The residual that the stopping rule asked for.
        linearizations: Evaluations of the model on the finest mesh.
        factorizations: Matrices that were factorised or preconditioned, on every mesh.
        solves: Linear solves of the PDE, on every mesh.
        history: One ``Iteration`` for the initial value and one a step.
        estimates: An ``Estimate`` for each parameter among the unknowns, by name: "k", "a[sand]".
        correlations: Those of the estimates, as ``correlations["k"]["h"]``.
        nuisance: An ``Estimate`` for each offset, gain and rigid motion, by name: "offset[P1]".
        nuisance_sizes: The standard deviation of the offsets and the gains, unless they are free.
        outliers: The number of readings that a robust fit has left a quarter of their weight or
            less.
        mesh_error: The mesh's error in the readings, in the data's norm; NaN if it was not
            estimated.
        time_steps: Their number; 0 for a stationary model.
        time_error: Their error in the readings, in the data's norm, as twice as many show it.
        uncertainty: In words, what the error bars are or why there are none.
    """

    def __init__(self, run: Run) -> None:
        self._run, outcome = KeptRun(run), run.outcome
        self.status, self.message, self.warnings = outcome.status, outcome.message, [*run.warnings]
        self.iterations, self.history = outcome.iterations, outcome.history
        self.residual, self.error = outcome.residual, outcome.error
        self.noise, self.target = outcome.noise, outcome.target
        self.noise_levels = list(run.inference.noise_levels)
        self.linearizations, self.solves = outcome.linearizations, outcome.solves
        self.factorizations = run.factorizations
        errors = run.uncertainty
        self.estimates, self.correlations = deepcopy((errors.estimates, errors.correlations))
        self.uncertainty, self.mesh_error = errors.verdict, run.mesh_error
        self.time_steps, self.time_error = run.steps.count, run.steps.error
        self.nuisance, self.nuisance_sizes = dict(run.errors.estimates), dict(run.errors.sizes)
        self.outliers = run.errors.outliers or 0
        self._has_posterior = errors.posterior is not None

    def __repr__(self) -> str:
        return f"<Result: {self.status}. {self.message}>"

    def _repr_html_(self) -> str | None:
        if self._run.comm.size > 1:  # One rank may display it alone, but gathering takes all.
            return None
        from femsesop.viz._report import notebook_html

        record = self._run.record(brief=True)
        assert record is not None
        return notebook_html(record)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.status == "converged"

    @property
    def unknowns(self) -> list[Any]:
        """New Functions, Constants or arrays with the reconstruction.

        That is the iterate that met the stopping rule, or else the one with the least residual.
        Where the run seeks an optimum, it is the last iterate.
        """
        return self._run.fields("unknowns")

    @property
    def posterior(self) -> Posterior | None:
        """The error bars of fields and predictions, or None if there are none."""
        return self._run.posterior() if self._has_posterior else None

    @property
    def unknown(self) -> Any:
        """The reconstruction of the first, or only, unknown."""
        return self.unknowns[0]

    @property
    def states(self) -> list[Any]:
        """The state of each experiment, for the reconstruction, at the last reading's time."""
        return self._run.fields("states")

    @property
    def predicted(self) -> list[Any]:
        """Each measurement's readings for the reconstruction, in the form of ``Problem.data``.

        They include the fitted offsets, gains and rigid motions.
        """
        return self._run.fields("predicted")

    @property
    def weights(self) -> list[Any]:
        """The share of its weight that a robust fit has left each reading, in the same form."""
        return self._run.fields("weights")

    @property
    def likelihood(self) -> dict[str, Any]:
        """What ``compare`` ranks it by, as in ``summary.json``."""
        record = self._run.record(brief=True)
        return self._run.comm.bcast(record and record.summary["likelihood"])

    def sensitivity(self) -> list[Any]:
        """How strongly the data depend on each unknown at each place, to about 15 %."""
        return self._run.fields("sensitivity")

    def save(
        self,
        folder: str | os.PathLike,
        *,
        plots: bool = True,
        overwrite: bool = False,
        forecasts: Mapping[str, Forecast] | None = None,
        validation: Validation | None = None,
    ) -> None:
        """Write the result folder that docs/results.md describes.

        Args:
            folder: It is made if it is missing.
            plots: Whether to draw the pictures and ``report.html`` too. They include an
                animation if ``solve`` stored the iterates in this folder.
            overwrite: Replace an earlier result, which is otherwise an error. It stays whole
                until the new one is.
            forecasts: Those of ``Posterior.forecast`` to store and draw too, by name.
            validation: Likewise that of ``cross_validate``.
        """
        folder, comm = Path(folder), self._run.comm
        own = folder if self._run.iterates == folder.resolve() else None

        def prepare() -> None:
            finish_replacement(folder)
            iterates = iterate_files(own) if own else []
            earlier = [path for path in result_files(folder) if path not in iterates]
            refuse_earlier(folder, [] if overwrite else earlier, "overwrite=True")

        on_root(comm, prepare)
        how: dict[str, Any] = {
            "run_folder": own,
            "plots": plots,
            "forecasts": forecasts,
            "validation": validation,
        }
        for note in save_record(comm, self._run.record, folder, **how):
            warn_on_root(comm, note, stacklevel=2)

    def plot(self, path: str | os.PathLike | None = None) -> "Figure | None":
        """The unknowns and the convergence in one Matplotlib figure, which a notebook shows.

        Args:
            path: A file to save it in as well, in the format that its suffix names.

        Returns:
            The figure on rank 0, and None on the other ranks.
        """
        record = self._run.record(brief=True)

        def draw() -> "Figure":
            from femsesop.viz._figures import overview, save  # Matplotlib takes a while to load.

            assert record is not None
            figure = overview(record)
            if path is not None:
                save(figure, Path(path))
            return figure

        return on_root(self._run.comm, draw)
