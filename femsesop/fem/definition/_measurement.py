"""What was observed, with its values and their noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import ClassVar, Literal

import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._problem import check_noise
from femsesop.core._real import require_real
from femsesop.fem.definition._conditions import Source, as_sources
from femsesop.fem.definition._time import as_times
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._values import FieldLike


@dataclass(frozen=True, eq=False)
class Observation:
    """What is measured, and where. Each kind is a frozen dataclass that derives from this.

    Attributes:
        is_modal: Whether it is read from the equation's natural modes, and not from its state.
        is_relative: Whether its noise is a share of each value, unless ``sigma`` is given.
    """

    is_modal: ClassVar[bool] = False
    is_relative: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class Measurement:
    """What was observed in one experiment, with its values and their noise.

    Attributes:
        observation: ``Field``, ``Flux``, ``Points``, ``Integral``, ``Mean`` or ``TotalFlux``;
            ``Modes`` or ``ModeShape``; for a ``CustomModel``, ``Output``.
            A form without arguments stands for its ``Integral``.
        values: For ``Field`` and ``Flux`` a Function on any mesh, or a function of x. Otherwise an
            array, the same on every rank. NaN marks a missing reading.
        noise: δ, the norm of the noise: 0 for exact data, or "auto" to estimate it. The default
            is 1 with ``sigma``, and "auto" without. Each measurement has its own.
        sigma: Each reading's standard deviation, in the form of ``values`` or as one number.
            Residuals are divided by it, and their norm is then a mean for fields too.
        times: When the readings of a model with a ``Time`` were taken, in any order. For
            ``Points``, one time for each point, which may be listed again and again; or a column,
            ``times[:, None]``, at which every point is read; or one time for all. For an integral,
            a list. For ``Field`` and ``Flux``, one time: each snapshot is a measurement.
        frequency: For a model with a ``Frequency``, that of these readings, in hertz. Their values
            are complex, unless the quantity is real, as ``abs(u)`` is. ``noise`` and ``sigma`` hold
            for the real part and for the imaginary part. A complex ``Field`` is a function of x,
            or a pair of Functions.
        given: The values that Functions and Constants of the model have in this experiment, such
            as ``{source: lambda x: ...}``. Equal matrices share one factorisation.
        sources: Point sources and plane waves that act in this experiment alone.
        noise_seed: For synthetic data: adds uniform noise of norm exactly δ. It does not depend
            on the number of ranks.
        sensors: For ``Points``, the name of the sensor at each, for ``fit.csv`` and the pictures.
            For any other table of readings, one name for each row or one for all.
        experiment: The number that ``fit.csv`` gives its experiment, which several measurements may
            share. The default is the measurement's own number, from 1.
        label: What ``fit.csv`` and the pictures call the quantity, such as "strain". Each label
            gets panels of its own. For a named part of the state, the default is that name.
        unit: What ``fit.csv`` and the pictures give as the readings' unit. Nothing is converted.
        offset: Lets each sensor add an unknown constant to its readings. This is the standard
            deviation of these offsets, "auto" to estimate that, or "free" for offsets of any size.
            Readings of one quantity with the same name in ``sensors``, or else at the same place,
            share their offset, at all times and in all measurements that set this.
        gain: Likewise for an unknown factor about 1. So 0.02 stands for gains within about 2 %.
            For complex readings both are complex, and each frequency has its own.
        source_gain: Likewise for an unknown factor that all readings of an experiment share, such
            as the strength of its source. For complex readings it includes the source's phase.
        rigid_motion: Lets displacements contain an unknown translation and a small rotation, which
            are new at each time.
        robust: Gives gross outliers little weight, and names them.
    """

    observation: Observation | ufl.Form
    values: FieldLike
    noise: float | Literal["auto"] | None = None
    _: KW_ONLY
    sigma: FieldLike | None = None
    times: ArrayLike | None = None
    frequency: float | None = None
    given: Mapping[Input, FieldLike] | None = None
    sources: Sequence[Source] = ()
    noise_seed: int | None = None
    sensors: ArrayLike | None = None
    experiment: int | None = None
    label: str | None = None
    unit: str | None = None
    offset: float | Literal["auto", "free"] | None = None
    gain: float | Literal["auto", "free"] | None = None
    source_gain: float | Literal["auto", "free"] | None = None
    rigid_motion: bool = False
    robust: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.observation, Observation | ufl.Form):
            raise InputError(
                "a measurement starts with an observation, such as Field(u) or Points(u, points), "
                f"not {self.observation!r}"
            )
        self._require_real()
        object.__setattr__(self, "sources", as_sources(self.sources))
        if self.times is not None:
            object.__setattr__(self, "times", as_times(self.times, "the readings' times"))
        if self.frequency is not None:
            if not (isinstance(self.frequency, Real) and 0 < self.frequency < math.inf):
                raise InputError(
                    f"frequency must be one positive number, in hertz, not {self.frequency!r}. "
                    "Give each frequency its own Measurement"
                )
            object.__setattr__(self, "frequency", float(self.frequency))
        if self.sensors is not None:
            names = np.array(self.sensors, dtype=str)
            points = getattr(self.observation, "points", None)
            rows = names if self.values is None else self.values
            shapes = [(), np.shape(rows)[:1]] if points is None else [(len(points),)]
            if names.shape not in shapes:
                raise InputError(
                    "sensors needs Points, and one name for each of the points; or a table, "
                    "and one name for each row or for all"
                )
            object.__setattr__(self, "sensors", names)
        if not isinstance(self.experiment, int | np.integer | None):
            raise InputError(f"experiment must be a whole number, not {self.experiment!r}")
        for name in ("label", "unit"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {getattr(self, name)!r}")
        if self.noise is None:
            object.__setattr__(self, "noise", "auto" if self.sigma is None else 1.0)
        check_noise(self.noise)
        if getattr(self.observation, "is_relative", False) and self.sigma is None:
            object.__setattr__(self, "sigma", self.values)
        self._check_errors()
        if self.noise_seed is not None and self.noise == "auto":
            raise InputError("noise_seed needs a noise level to make the noise with")

    def _check_errors(self) -> None:
        for name in ("offset", "gain", "source_gain"):
            size = getattr(self, name)
            is_number = isinstance(size, int | float | np.number) and not isinstance(size, bool)
            if is_number and np.isrealobj(size) and 0 <= size < math.inf:
                object.__setattr__(self, name, float(size))
            elif not (size is None or (isinstance(size, str) and size in ("auto", "free"))):
                raise InputError(
                    f'{name} must be a standard deviation, "auto" or "free", not {size!r}'
                )
        for name in ("rigid_motion", "robust"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")

    def _require_real(self) -> None:
        for name in ["values"] * (self.frequency is None) + ["noise", "sigma"]:
            require_real(getattr(self, name), f"a measurement's {name}")
        if isinstance(self.given, Mapping):
            require_real(list(self.given.values()), "a given value")
        if isinstance(self.observation, Observation):
            for name, value in vars(self.observation).items():
                require_real(value, f"`{name}` of {type(self.observation).__name__}")
