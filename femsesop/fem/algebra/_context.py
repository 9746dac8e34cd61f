"""The work of one run."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from mpi4py import MPI

import numpy as np

from femsesop.fem.discrete._transfers import Transfers

type Report = Callable[[str, int, int], None]


@dataclass
class SolverContext:
    """Running counts, the relative tolerances of iterative solvers, and the solvers' notes.

    Attributes:
        steps: For a model with a time: its start and the end of each step, on every mesh.
        report: Is told of each stage in time: the task, its number, and how many there are.
        transfers: The interpolations between its meshes.
    """

    solves: int = 0
    factorizations: int = 0
    state_rtol: float = 1e-13
    derivative_rtol: float = 1e-13
    notes: list[str] = field(default_factory=list)
    steps: np.ndarray | None = None
    report: Report | None = None
    transfers: Transfers = field(default_factory=Transfers)

    @classmethod
    def below(cls, relative_noise: float) -> Self:
        """With tolerances so far below the noise that the partition does not show in the result."""
        return cls(
            state_rtol=float(np.clip(1e-6 * relative_noise, 1e-12, 1e-8)),
            derivative_rtol=float(np.clip(1e-4 * relative_noise, 1e-10, 1e-7)),
        )

    def loosen(self, relative_noise: float) -> None:
        """For a run that stops near the noise, and takes only directions from its derivatives.

        Their errors move a step's predicted residual by a small share of the noise. The true
        residual, which judges the step and ends the run, comes from the state.
        """
        self.state_rtol = float(np.clip(1e-4 * relative_noise, 1e-12, 1e-7))
        self.derivative_rtol = float(np.clip(0.1 * relative_noise, 1e-10, 1e-5))

    def tell(self, comm: MPI.Comm, note: str) -> None:
        """Keep a note for the result, and warn of it once."""
        if note not in self.notes:
            self.notes.append(note)
            if comm.rank == 0:
                warnings.warn(note, stacklevel=2)
