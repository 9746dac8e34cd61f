"""The Gaussian posterior of a linearised problem.

Let B and J be the rows' derivatives by the fields and the parameters, C the fields' covariance and
Σ = BCBᵀ + σ²I = LLᵀ. For values d of the rows, the parameters are the regression of L⁻¹d on L⁻¹J,
and the fields are CBᵀΠd, where Π is Σ⁻¹ less what that regression takes. The fields' covariance
falls to C - CBᵀΠBC.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, special

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._regression import Regression
from femsesop.core.statistics.matern._covariance import Kernel


class Laplace:
    """The posterior for given priors and noise. Whatever involves x is collective.

    Attributes:
        jacobian: The linearised problem.
        kernels: Those of each field's prior.
        noise: σ, the standard deviation of a whitened reading.
        regression: That of the parameters, with the fields integrated out.
    """

    def __init__(
        self, jacobian: ProjectedJacobian, kernels: Sequence[Kernel], noise: float
    ) -> None:
        self.jacobian, self.kernels, self.noise = jacobian, kernels, noise
        self._whitened = jacobian.whitened
        self._fields = list(zip(jacobian.priors, jacobian.by_fields, kernels, strict=True))
        self._factor = linalg.cholesky(jacobian.covariance(kernels, noise), lower=True)
        self.regression = Regression(self.whiten(jacobian.by_parameters))

    def whiten(self, values: Array, trans: str = "N") -> Array:
        """L⁻¹, or with "T" its transpose, times a vector or matrix."""
        if not values.size:
            return values
        return linalg.solve_triangular(self._factor, values, trans, lower=True, check_finite=False)

    @property
    def log_determinant(self) -> float:
        """Half the logarithm of det Σ · det JᵀΣ⁻¹J."""
        return float(np.log(self._factor.diagonal()).sum() + self.regression.log_volume)

    @cached_property
    def precision(self) -> Array:
        """Π."""
        lower = linalg.lapack.dpotri(self._factor, lower=True)[0]
        taken = self.whiten(self.regression.basis, "T")
        return lower + np.tril(lower, -1).T - taken @ taken.T

    @property
    def freedom(self) -> float:
        """The number of degrees of freedom that the data determine: the hat matrix's trace."""
        count = self.jacobian.count
        return max(count - self.noise**2 * float(self.precision.diagonal()[:count].sum()), 0.0)

    @cached_property
    def hat(self) -> Array:
        """The change of the fitted functionals with the measured ones."""
        count = self.jacobian.count
        return np.eye(count) - self.noise**2 * self.precision[:count, :count]

    def leverages(self) -> Array:
        """The hat matrix's diagonal: the share of each reading that the fit uses up."""
        hat, functionals = self.hat, self.jacobian.functionals
        if functionals is None:
            return hat.diagonal()
        return np.einsum("ki,ki->i", functionals, hat @ functionals)

    def multipliers(self, values: Array, parameters: Array | None = None) -> Array:
        """Σ⁻¹ times what the parameters leave of the rows' values. By default they leave least."""
        if parameters is None:
            parameters = self.regression.inverse @ self.whiten(values)
        return self.whiten(self.whiten(values - self.jacobian.by_parameters @ parameters), "T")

    def departure(self, multipliers: Array) -> Array:
        """The fields' departure CBᵀα from their means, as a change of x."""
        change = np.zeros_like(self._whitened.X.weights)
        for prior, rows, kernel in self._fields:
            on_lattice = prior.covariance.apply((multipliers @ rows)[None], kernel)
            change[prior.field.entries] = prior.to_entries(on_lattice[0])
        return change

    def mean(self, x: Array, multipliers: Array, parameters: Array) -> Array:
        """x with the fields that these multipliers give, and with this change of the parameters."""
        whitened, departure = self._whitened, self.departure(multipliers)
        mean = whitened.with_values(x, whitened.values(x) + parameters)
        for prior in self.jacobian.priors:
            entries = prior.field.entries
            mean[entries] = np.where(prior.free, prior.field.mean + departure[entries], x[entries])
        return mean

    def influence(self) -> Array:
        """The change of each parameter (rows) with each whitened reading."""
        return self.jacobian.spread(self.whiten(self.regression.inverse.T, "T").T)

    def whitened_slopes(self) -> Array:
        """Without fields, the derivative of each reading and each prior's row, over its noise."""
        jacobian = self.jacobian
        of_readings = jacobian.spread(jacobian.by_parameters.T).T / self.noise
        return np.vstack([of_readings, jacobian.by_parameters[jacobian.prior_rows]])

    def variances(self) -> Array:
        """The variance of each of this rank's entries of the fields; zero at other entries."""
        variances, basis = np.zeros_like(self._whitened.X.weights), self.regression.basis
        for prior, rows, kernel in self._fields:
            roots = self.whiten(prior.covariance.apply(rows, kernel))
            roots -= basis @ (basis.T @ roots)
            left = prior.free * kernel.scale**2
            for batch in self._whitened.batches(len(roots)):
                left -= np.sum(prior.to_entries(roots[batch]) ** 2, axis=0)
            variances[prior.field.entries] = np.maximum(left, 0.0)
        return variances

    def variances_of(self, by_parameters: Array, gradients: Array | None = None) -> Array:
        """The variances of linear functions of x, from one row each.

        Args:
            by_parameters: Their derivatives by the parameters.
            gradients: Their plain gradients by x, which only fields need.
        """
        before = np.zeros(len(by_parameters))
        shared = np.zeros((len(self._factor), len(by_parameters)))
        for (prior, rows, kernel), unresolved in zip(self._fields, self._unresolved, strict=True):
            assert gradients is not None
            on_lattice = prior.to_lattice(gradients)
            image = prior.covariance.apply(on_lattice, kernel)
            between = gradients[:, prior.field.entries] ** 2 @ unresolved
            before += np.sum(on_lattice * image, axis=1) + self._whitened.X.global_sum(between)
            shared += rows @ image.T
        shared = self.whiten(shared)
        through_parameters = by_parameters - shared.T @ self.whiten(self.jacobian.by_parameters)
        fields = np.maximum(before - np.sum(shared**2, axis=0), 0.0)
        return fields + np.sum((through_parameters @ self.regression.root) ** 2, axis=1)

    def draw(self, seed: int, index: int) -> Array:
        """A sample's departure from the mean: one of the prior, less its estimate from its data."""
        return self.draw_with_response(seed, index)[0]

    def draw_with_response(self, seed: int, index: int) -> tuple[Array, Array]:
        """``draw``, and the change that it makes to the functionals of the linearised readings."""
        whitened, jacobian, generator = (
            self._whitened,
            self.jacobian,
            np.random.default_rng([seed, index]),
        )
        values, change = np.zeros(len(self._factor)), np.zeros_like(whitened.X.weights)
        errors = jacobian.project(generator.normal(0, self.noise, whitened.count))
        values[: jacobian.count] = errors
        values[jacobian.prior_rows] = generator.standard_normal(jacobian.prior_rows.size)
        columns = zip(self._fields, jacobian.pin_rows, self._unresolved, strict=True)
        for (prior, rows, kernel), pins, unresolved in columns:
            sample = prior.covariance.draw(generator, kernel)
            values += rows @ sample
            slack = prior.covariance.variances(kernel) @ prior.pin_slack
            values[pins] += generator.normal(0, np.sqrt(slack))
            uniform = whitened.X.random(int(generator.integers(2**62)))[prior.field.entries]
            between = np.sqrt(2 * unresolved) * special.erfinv(uniform * (1 - 1e-15))
            change[prior.field.entries] = prior.to_entries(sample) + between
        parameters = self.regression.inverse @ self.whiten(values)
        multipliers = self.multipliers(values, parameters)
        change = whitened.with_values(change - self.departure(multipliers), -parameters)
        return change, self.noise**2 * multipliers[: jacobian.count] - errors

    @cached_property
    def _unresolved(self) -> list[Array]:
        return [prior.unresolved(kernel) for prior, _, kernel in self._fields]
