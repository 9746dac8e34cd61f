"""An iterate, in the one layout that checkpoints store for every method."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array


@dataclass(frozen=True, eq=False)
class State:
    """An iterate, and everything that a method needs to continue from it.

    Attributes:
        iteration: n.
        x: x_n.
        dual: The subgradient of the penalty at x_n: ``J_p(x_n)`` in the paper.
        residual: ``‖F(x_n) - y‖``.
        noise: δ, as stated or as estimated so far.
        target: The residual at which the stopping rule is met.
        steps: The step sizes t_j that led here.
        width: The stripes' half-width in that step, per unit of ``‖w‖``.
        level: The operator that gave that step's derivatives; 0 is F itself.
        normals: Search directions kept for later steps, one a row, in X*.
        functionals: The w_j behind them, one a row, in Y*, if the method keeps them.
        memory: The method's other numbers.
    """

    iteration: int
    x: Array
    dual: Array
    residual: float
    noise: float
    target: float
    normals: Array
    functionals: Array
    steps: tuple[float, ...] = ()
    width: float = 0.0
    level: int = 0
    memory: Mapping[str, list[float]] = field(default_factory=dict)

    @classmethod
    def first(cls, run: Evaluator, point: Point, noise: float, target: float) -> "State":
        """The state before any step."""
        dual = run.penalty.subgradient(point.x)
        none = np.empty((0, point.x.size)), np.empty((0, point.residual.size))
        return cls(0, point.x, dual, point.norm, noise, target, *none)
