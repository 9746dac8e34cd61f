"""All unknowns of a run as one vector."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module

import numpy as np

from femsesop.core.geometry._penalties import Penalty, SumPenalty
from femsesop.core.geometry._spaces import Array, LpSpace, mix
from femsesop.fem.discrete._assembly import split
from femsesop.fem.priors._balance import Balance
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation


class Variables:
    """The transformed unknowns on their supports, one after the other.

    Attributes:
        space: X. It has the first unknown's exponent.
        initial: x₀.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = list(variables)
        self.initial = np.concatenate([each.initial for each in variables])
        self.space = first = variables[0].space
        if len(variables) > 1:
            self.space = LpSpace(
                np.concatenate([each.space.weights for each in variables]),
                first.exponent,
                global_sum=first.global_sum,
                labels=np.concatenate([mix(v.space.labels, k) for k, v in enumerate(variables)]),
            )

    def __iter__(self) -> Iterator[Variable]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def parts(self, x: Array) -> list[tuple[Variable, Array]]:
        """Each unknown with its part of a vector in X."""
        return list(zip(self, split(x, [each.initial.size for each in self]), strict=True))

    def values(self, x: Array) -> Array:
        """What a forward map takes at x. Raises ``EvaluationError`` if that means nothing."""
        wholes = [variable.decode(part) for variable, part in self.parts(x)]
        for variable, whole in zip(self, wholes, strict=True):
            variable.check(whole)
        return np.concatenate(wholes)

    def derivative(self, x: Array) -> Array:
        """The derivative of the transforms' inverses at x, entry by entry."""
        return np.concatenate(
            [v.derivative(part) * np.ones_like(part) for v, part in self.parts(x)]
        )

    def embed(self, change: Array) -> Array:
        """From a change on the supports to a change of what a forward map takes."""
        return np.concatenate([v.support.embed(part) for v, part in self.parts(change)])

    def collect(self, gradient: Array) -> Array:
        """The transpose of ``embed``."""
        wholes = zip(self, split(gradient, [each.size for each in self]), strict=True)
        return np.concatenate([variable.support.collect(whole) for variable, whole in wholes])

    def slices(self) -> list[slice]:
        """Each unknown's part of a vector in X."""
        ends = np.cumsum([0, *(each.initial.size for each in self)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def penalty(
        self, step_height: Callable[[int], float], balance: Callable[[], Balance]
    ) -> Penalty:
        """The sum of their penalties, in which each field's expected variation costs the same.

        Args:
            step_height: The height of a steepest-descent step in the unknown with this index.
            balance: Makes what weighs parameters against the others.
        """
        parts: dict[int, list[tuple[Penalty, float]]] = {}
        for index, variable in enumerate(self):
            if variable.is_unregularised:
                continue
            variation = Variation(variable.natural_scale(), partial(step_height, index))
            module = import_module(f"{__package__}.penalties._{variable.unknown.penalty}")
            penalty: Penalty = module.build(variable, variation)
            if len(self) == 1:
                return penalty
            gauge, exponent = penalty.space.gauge, penalty.space.exponent
            cost = variation.size() ** gauge * variable.volume ** (gauge / exponent)
            parts[index] = [(penalty, 1 / cost)]
        if len(parts) < len(self):
            scales, slices = balance(), self.slices()
            for index, (part,) in parts.items():
                scales.include(*part, slices[index])
            for index, variable in enumerate(self):
                if variable.is_unregularised:
                    parts[index] = list(
                        scales.penalties(variable, self._units(variable, slices[index]))
                    )
        return SumPenalty(self.space, [part for index in sorted(parts) for part in parts[index]])

    def parameters(self) -> list[Array]:
        """``core.Problem.numbers``."""
        placed = zip(self, self.slices(), strict=True)
        return [unit for v, entries in placed for unit in self._units(v, entries)]

    def _units(self, variable: Variable, entries: slice) -> Iterator[Array]:
        for k in range(variable.space.size if variable.is_unregularised else 0):
            unit = np.zeros_like(self.initial)
            unit[entries][k : k + 1] = 1.0  # Only rank 0 has the entry.
            yield unit

    def logarithm(self) -> Array | None:
        """``core.Problem.logarithm``: it marks the first unknown that is a free logarithm."""
        if free := [each for each in self if each.is_free_logarithm]:
            return np.concatenate([np.full(v.initial.size, float(v is free[0])) for v in self])
        return None
