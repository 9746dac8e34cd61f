"""How often a bent forecast's intervals cover, for a vessel that fills as A(1 − exp(−kt))."""

import warnings

import numpy as np

import femsesop as fs
from femsesop.core import Linearization

TIMES, NOISE, DRAWS = np.append(np.linspace(0.25, 3, 12), 30.0), 0.12, 200


class Vessel(fs.CustomModel):
    """The level at the times of the readings, and last at that of the forecast."""

    def linearize(self, values: list[np.ndarray]) -> Linearization:
        """The levels, with their derivatives by A and k."""
        (A, k), t = values[0], TIMES
        slopes = np.column_stack([-np.expm1(-k * t), A * t * np.exp(-k * t)])
        return Linearization(A * slopes[:, 0], lambda h: slopes @ h[0], lambda w: [w @ slopes])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    truth, covered = -10 * np.expm1(-0.2 * TIMES), []
    model = Vessel(fs.Unknown(np.array([8.0, 0.3]), name="p", transform="log"))
    for seed in range(DRAWS):
        read = truth + np.random.default_rng(seed).normal(0, NOISE, truth.size)
        data = fs.Measurement(fs.Output(slice(-1)), read[:-1], NOISE)
        posterior = fs.solve(fs.Problem(model, data), starts=1).posterior
        assert posterior
        late = posterior.forecast(fs.Output(-1))
        covered.append(
            [
                late.lower < truth[-1] < late.upper,
                late.reading_lower < read[-1] < late.reading_upper,
            ]
        )
    print(
        "The quantity is covered in {:.1%} of the draws, and a new reading in {:.1%}.".format(
            *np.mean(covered, axis=0)
        )
    )
