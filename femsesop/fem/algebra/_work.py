"""The work of one run."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass
class Work:
    """Running counts, and the relative tolerances of iterative solvers."""

    solves: int = 0
    factorizations: int = 0
    state_rtol: float = 1e-13
    derivative_rtol: float = 1e-13

    @classmethod
    def below(cls, relative_noise: float) -> Self:
        """With tolerances so far below the noise that the partition does not show in the result."""
        return cls(
            state_rtol=float(np.clip(1e-6 * relative_noise, 1e-12, 1e-8)),
            derivative_rtol=float(np.clip(1e-4 * relative_noise, 1e-10, 1e-7)),
        )
