"""An unknown as the method sees it: transformed, on its support, and with its bounds."""

import math

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.fem.definition._unknown import Transform, Unknown
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.priors._support import Support

_IDENTITY = Transform(lambda x: x, lambda x: x, np.ones_like)
_LOG = Transform(np.log, np.exp, np.exp)
# The relative step with which a user's transform is checked.
_PROBE = 1e-6


class Variable:
    """One unknown during one run.

    Attributes:
        space: The support's weights with the unknown's norm and gauge.
        transform: From the unknown to its entries of x.
        initial: The transformed initial value.
        stated: The same before known values replace any of it.
        limits: The transformed bounds, or None if there are none left to keep.
        size: The number of entries that this rank owns of the unknown itself.
    """

    def __init__(self, unknown: Unknown, support: Support, comm: MPI.Comm) -> None:
        self.unknown, self.support, self._comm = unknown, support, comm
        self.space = LpSpace(
            support.weights,
            unknown.norm,
            unknown.gauge,
            global_sum=global_sum(comm),
            labels=support.labels,
        )
        transform = unknown.transform or _IDENTITY
        self.transform = transform if isinstance(transform, Transform) else _LOG
        self._whole = support.current()
        self.size = self._whole.size
        start, name = support.pick(self._whole), f"the initial value of {support.name}"
        support.require(np.isfinite(start), f"{name} is not finite")
        self.stated = self.encode(start)
        self._bounds = self._read_bounds()
        if self._bounds:
            lower, upper = self._bounds
            start = np.where(lower == upper, lower, start)
            support.require((lower <= start) & (start <= upper), f"{name} is outside its bounds")
        low, high = unknown.valid
        support.require((low < start) & (start < high), f"{name} is not in ({low:g}, {high:g})")
        self.initial = self.encode(start)
        outside = "not positive" if self.transform is _LOG else "outside the transform's domain"
        support.require(np.isfinite(self.initial), f"{name} is {outside}")
        if isinstance(unknown.transform, Transform):
            self._check_transform(start)
        self.limits = self._encode_bounds()

    def encode(self, values: Array) -> Array:
        """Transform values on the support."""
        with np.errstate(all="ignore"):
            return self.transform.forward(values)

    def decode(self, x: Array) -> Array:
        """All owned entries of the unknown itself."""
        with np.errstate(all="ignore"):
            values = self.transform.inverse(x)
        if self._bounds:
            # The transform's rounding must not take a value across its bound.
            lower, upper = self.limits or (-np.inf, np.inf)
            values = np.where((lower <= x) & (x <= upper), np.clip(values, *self._bounds), values)
        return self.support.embed(values, self._whole)

    def values(self, x: Array) -> Array:
        """The unknown itself, on its support."""
        return self.support.pick(self.decode(x))

    def check(self, whole: Array) -> None:
        """Raise ``EvaluationError`` unless the model means something at these values."""
        values, (low, high) = self.support.pick(whole), self.unknown.valid
        if anywhere(self._comm, ~((low < values) & (values < high))):
            raise EvaluationError(f"{self.support.name} left the interval ({low:g}, {high:g})")

    def derivative(self, x: Array) -> Array | float:
        """The derivative of ``decode`` on the support."""
        return 1.0 if self.transform is _IDENTITY else self.transform.inverse_derivative(x)

    def natural_scale(self) -> float:
        """The size of the variations to expect, as far as it is known without the data, else 0."""
        if self.unknown.scale or self.transform is _LOG:
            return self.unknown.scale or 1.0
        return math.sqrt(self.space.integral(self.initial**2) / self.volume)

    @property
    def volume(self) -> float:
        """The measure of the support."""
        return self.space.integral(np.ones_like(self.initial))

    @property
    def is_unregularised(self) -> bool:
        """Whether these are parameters that only the data and their bounds constrain."""
        return self.support.kind == "parameters" and self.unknown.penalty != "sparse"

    @property
    def is_free_logarithm(self) -> bool:
        """Whether this is the logarithm of a field, which no prior keeps from shifting."""
        unknown = self.unknown
        free = self.limits is None and unknown.background is None and unknown.penalty != "sparse"
        return free and self.transform is _LOG and self.support.kind == "field"

    def _check_transform(self, start: Array) -> None:
        """Its three functions must belong together and rise, or bounds and intervals swap ends."""
        x, transform, require = self.initial, self.transform, self.support.require
        name = f"the transform of {self.support.name}"
        with np.errstate(all="ignore"):
            slope, back = transform.inverse_derivative(x), transform.inverse(x)
            step = _PROBE * np.where(x == 0, 1.0, np.abs(x))
            rise = transform.inverse(x + step) - transform.inverse(x - step)
        require(
            ~((rise < 0) | (np.asarray(slope) < 0)),
            f"{name} must be increasing, with a positive inverse_derivative (for 1/c, take -1/c), "
            "but it decreases at the initial value",
        )
        require(
            np.abs(back - start) <= _PROBE * np.abs(start) + np.abs(rise),
            f"the inverse of {name} does not undo its forward function at the initial value",
        )

    def _read_bounds(self) -> tuple[Array, Array] | None:
        unknown, support = self.unknown, self.support
        if unknown.known is None and all(each is None for each in unknown.bounds):
            return None
        lower, upper = (
            support.take(default if bound is None else bound, "a bound")
            for bound, default in zip(unknown.bounds, (-np.inf, np.inf), strict=True)
        )
        support.require(lower <= upper, f"the lower bound of {support.name} is above the upper one")
        if unknown.known is not None:
            known = support.take(unknown.known, "the known values")
            support.require(~((known < lower) | (known > upper)), "a known value is out of bounds")
            lower, upper = np.fmax(lower, known), np.fmin(upper, known)
        return lower, upper

    def _encode_bounds(self) -> tuple[Array, Array] | None:
        """The bounds of the transformed unknown, or None if the transform keeps them by itself."""
        if self._bounds is None:
            return None
        lower, upper = map(self.encode, self._bounds)
        if not anywhere(self._comm, np.isfinite(lower) | np.isfinite(upper)):
            return None
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
