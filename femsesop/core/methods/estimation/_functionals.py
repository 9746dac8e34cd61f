"""How many functionals of the data a jacobian has."""

import math

from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._whitened import WhitenedData

# A reading costs one adjoint of one experiment, and a combination a tangent and an adjoint of
# all. So readings are used as they are up to this many for each experiment and one more.
_READINGS_AN_EXPERIMENT = 400
# Matrices of this size squared are factorised some tens of times in each step.
_MOST_READINGS, _MOST_COMBINATIONS = 2400, 1024
# The combinations are dense: 800 MB.
_MOST_ENTRIES = 1e8
# With this many combinations for each degree of freedom, the rest of the data hold no signal.
_OVERSAMPLING = 4
_FIRST, _USUAL, _INCREMENT = 64, 192, 32


class Functionals:
    """All readings if they are few, and otherwise as many combinations as the data need.

    Attributes:
        first: The count at the first linearisation.
        usual: A count that is typical of the later ones.
    """

    def __init__(self, whitened: WhitenedData) -> None:
        few = min(_READINGS_AN_EXPERIMENT * (len(whitened.problem.blocks) + 1), _MOST_READINGS)
        self._parameters = len(whitened.parameters)
        self.first = self.usual = self._most = whitened.count
        if whitened.count > few:
            self.first, self.usual = _FIRST + self._parameters, _USUAL
            affordable = min(
                _MOST_COMBINATIONS, int(_MOST_ENTRIES / whitened.count), whitened.count
            )
            self._most = max(affordable, self.first)

    def needed(self, laplace: Laplace) -> int:
        """The count that this posterior calls for. It never falls."""
        count = laplace.jacobian.count
        if _OVERSAMPLING * laplace.freedom <= count:
            return count
        increments = math.ceil(_OVERSAMPLING * laplace.freedom / _INCREMENT) + 1
        return min(increments * _INCREMENT, self._most)
