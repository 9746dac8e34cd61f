"""The stacks of one run: all of them, or checkpoints from which the others are recomputed."""

import math
from collections.abc import Callable, Iterator

from femsesop.core.geometry._spaces import Array

# A method holds two linearisations at a time. Their tapes share the memory with the checkpoints
# of one backward sweep, if they need any.
TAPES = 2


class Tape:
    """The stacks of stages 0 to ``count - 1``.

    Args:
        advance: From a stage's number and the stack before it, if any, to its own stack.
        count: The number of stages.
        slots: How many stacks fit the memory.
    """

    def __init__(
        self, advance: Callable[[int, Array | None], Array], count: int, slots: float
    ) -> None:
        self._advance, self._count = advance, count
        self._stride = self._spare = 1
        if count > slots / TAPES:
            self._spare = max(int(slots / (TAPES + 1)), 1)
            self._stride = math.ceil(count / self._spare)
        self._kept: dict[int, Array] = {}

    def release(self) -> None:
        """Free the memory. The next sweep starts afresh."""
        self._kept.clear()

    def forwards(self) -> Iterator[Array]:
        """Each stack, from the first."""
        stack = None
        for stage in range(self._count):
            stack = self._kept[stage] if stage in self._kept else self._advance(stage, stack)
            if stage % self._stride == 0:
                self._kept[stage] = stack
            yield stack

    def backwards(self, last: int) -> Iterator[Array]:
        """Each stack, from that of the stage ``last`` to the first."""
        if last - last % self._stride not in self._kept:
            for _ in self.forwards():
                pass
        # Checkpoints of this sweep alone, above one that is kept.
        held: list[tuple[int, Array]] = []
        for wanted in range(last, -1, -1):
            base = wanted - wanted % self._stride
            held = held or [(base, self._kept[base])]
            while held[-1][0] < wanted:
                start, stack = held[-1]
                end = start + _leap(wanted - start, self._spare + 1 - len(held))
                for stage in range(start + 1, end + 1):
                    stack = self._advance(stage, stack)
                held.append((end, stack))
            yield held.pop()[1]


def _leap(distance: int, free: int) -> int:
    """How far to go before the next checkpoint, by the binomial rule.

    With f free slots, C(f + r, r) - 1 stages can be reversed by computing each at most r times.
    """
    if free <= 1:
        return distance
    repeats = 1
    while math.comb(free + repeats, repeats) <= distance:
        repeats += 1
    return max(1, distance + 1 - math.comb(free - 1 + repeats, repeats))
