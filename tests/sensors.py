"""Sensors that read a decaying signal in several experiments, with errors of their own."""

from mpi4py import MPI

import numpy as np
from scipy import optimize

import femsesop as fs
from femsesop.core import Linearization

TRUTH, NOISE = np.array([2.0, 0.7]), 0.01


class Decay(fs.CustomModel):
    """Sensor s reads a·(1 + e/10)·exp(-b·d[s]·(1 + e/4)) in experiment e, one after the other."""

    def __init__(self, sensors=12, experiments=8, comm=MPI.COMM_SELF):
        super().__init__(fs.Unknown(np.array([1.5, 1.0]), name="p"), comm)
        self.experiment, self.sensor = np.divmod(np.arange(sensors * experiments), sensors)
        self.load = 1 + self.experiment / 10
        self.distance = (0.1 + self.sensor / sensors) * (1 + self.experiment / 4)

    def readings(self, p):
        return p[0] * self.load * np.exp(-p[1] * self.distance)

    def linearize(self, values):
        value = self.readings(values[0])
        slopes = np.column_stack([value / values[0][0], -self.distance * value])
        return Linearization(value, lambda h: slopes @ h[0], lambda w: [w @ slopes])

    def draw(self, seed, offset=0.0, gain=0.0):
        rng = np.random.default_rng(seed)
        offsets, gains = rng.normal(size=(2, self.sensor.max() + 1))[:, self.sensor]
        noise = rng.normal(0, NOISE, self.sensor.size)
        return (1 + gain * gains) * self.readings(TRUTH) + offset * offsets + noise

    def problem(self, values, noise="auto", **keys):
        """A measurement for each experiment."""
        rows = [self.experiment == each for each in np.unique(self.experiment)]
        parts = [
            fs.Measurement(fs.Output(own), values[own], noise, sensors=self.sensor[own], **keys)
            for own in rows
        ]
        return fs.Problem(self, parts)

    def solve(self, values, noise="auto", **keys):
        return fs.solve(self.problem(values, noise, **keys))

    def joint_fit(self, values, offset, gain):
        """SciPy's fit of p, the offsets and the gains less 1, with these sizes; and their std."""
        count = self.sensor.max() + 1

        def residual(q):
            offsets, gains = q[2:].reshape(2, count)
            shown = (1 + gains[self.sensor]) * self.readings(q) + offsets[self.sensor]
            return np.concatenate([(shown - values) / NOISE, offsets / offset, gains / gain])

        start = np.append(TRUTH, np.zeros(2 * count))
        fit = optimize.least_squares(residual, start, "3-point", xtol=1e-14, x_scale="jac")
        return fit.x, np.linalg.norm(np.linalg.inv(np.linalg.qr(fit.jac)[1]), axis=1)


def covers(result):
    estimates = zip(result.estimates.values(), TRUTH, strict=True)
    return [each.lower < truth < each.upper for each, truth in estimates]
