"""The size of the variations to expect of an unknown."""

from collections.abc import Callable


class Variation:
    """The stated or natural scale of an unknown, or else one from the data, found on demand.

    Args:
        natural: The scale as far as it is known without the data, else 0.
        step_height: Gives the height of a steepest-descent step, at the cost of a linearisation.
    """

    def __init__(self, natural: float, step_height: Callable[[], float]) -> None:
        self._size, self._step_height = natural, step_height

    def size(self, peak: float = 10.0) -> float:
        """The scale. The first caller says how much more peaked than that step a solution is."""
        self._size = self._size or peak * self._step_height() or 1.0
        return self._size
