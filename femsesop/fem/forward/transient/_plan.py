"""All that depends on the steps, and not on the unknowns."""

from collections.abc import Sequence

from femsesop.core.geometry._spaces import Array
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._histories import Forcing
from femsesop.fem.forward.transient._interpolation import Interpolation
from femsesop.fem.forward.transient._scheme import stages_of
from femsesop.fem.forward.transient._timetable import Timetable


class Plan:
    """One choice of steps.

    Attributes:
        stages: Its stages.
        gains: The distinct ``Rule.gains`` among them.
        tracks: Each history at the stages, by its Constant.
        interpolations: From the stages to each measurement's readings.
    """

    def __init__(
        self, dynamics: Dynamics, timetables: Sequence[Timetable], steps: Array, switches: Array
    ) -> None:
        self.stages = stages = stages_of(steps, switches, dynamics.order, dynamics.is_steady)
        self.gains = {rule.gains for rule in set(stages.rules)}
        self.forcings = {
            key: Forcing(each, stages) for key, each in dynamics.time.histories.items()
        }
        self.interpolations = [Interpolation(each, stages) for each in timetables]
