"""The complete electrode model as a forward map."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._unknown import Unknown
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._domain import Domain, Selection
from femsesop.fem.discrete._inputs import is_field
from femsesop.problems.eit._instrument import Instrument
from femsesop.problems.eit._network import Network


class NetworkModel(CustomModel):
    """A model whose outputs come from an instrument that is attached to a network."""

    def __init__(self, unknowns: list[Unknown], network: Network, instrument: Instrument) -> None:
        super().__init__(unknowns)
        self._network, self._instrument = network, instrument
        self.electrodes = network.electrode_points

    def _readings(self, conductivity: Array, contact: Array) -> Any:
        """The flattened readings, linearised as a function of [σ, z]."""
        instrument, response = self._instrument, self._network.solve(conductivity, contact)
        self.factorizations, self.solves = self.factorizations + 1, self.solves + len(contact)

        def tangent(changes: Any) -> Array:
            change = response.tangent(changes[0] / conductivity, changes[1] / contact)
            return instrument.tangent(response.impedance, change).ravel()

        def adjoint(w: Array) -> Any:
            weights = instrument.adjoint(response.impedance, w.reshape(instrument.shape))
            by_conductivity, by_contact = response.adjoint(weights)
            return [by_conductivity / conductivity, by_contact / contact]

        return Linearization(instrument.read(response.impedance).ravel(), tangent, adjoint)

    def _potential(self, conductivity: Array, contact: Array) -> dolfinx.fem.Function:
        """The potential for the first injection, against the mean of the electrodes' voltages."""
        fields = self._network.solve(conductivity, contact).fields
        values = self._instrument.injections[:, 0] @ fields
        return new_function(self._network.potential_space, values, "potential")


class ElectrodeModel(NetworkModel):
    """The complete electrode model: ``div(σ ∇u) = 0``, and ``u + z σ ∂u/∂n = U`` on electrodes.

    Its outputs are the voltages, one injection after the other.

    Args:
        domain: The body, in two or three dimensions.
        electrodes: The boundary tag of each electrode.
        injections: The currents, with one row an electrode and one column an injection.
        channels: One row an electrode and one column a channel, which reads that combination
            of the electrodes' voltages.
        conductivity: σ, a Function or an ``Unknown``. Between nodes, log σ is interpolated.
        contact: The contact impedances z: a number, one for each electrode, or an ``Unknown``
            with such an array to reconstruct them too.
        degree: That of the potential u.
        petsc_options: For the linear solver.

    Example:
        >>> tank, adjacent = tank_mesh(0.14, 16, 0.025), np.eye(16) - np.roll(np.eye(16), 1, 0)
        >>> model = ElectrodeModel(tank, range(1, 17), adjacent, adjacent, sigma, contact=1e-3)
        >>> voltages = fs.predict(model, fs.Output()).reshape(16, 16)
    """

    def __init__(
        self,
        domain: Domain,
        electrodes: Sequence[Selection],
        injections: ArrayLike,
        channels: ArrayLike,
        conductivity: dolfinx.fem.Function | Unknown,
        contact: ArrayLike | Unknown,
        *,
        degree: int = 2,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(conductivity, Unknown):
            conductivity = Unknown(conductivity, transform="log")
        field, count = conductivity.function, len(electrodes)
        if not is_field(field) or field.ufl_shape or field.function_space.mesh is not domain.mesh:
            raise InputError("the conductivity must be a scalar Function on the domain's mesh")
        instrument = Instrument.ideal(count, injections, channels)
        if not isinstance(contact, Unknown):
            require_real(contact, "the contact impedance")
            contact = np.array(contact, dtype=float)
            contact = np.full(count, contact) if contact.ndim == 0 else contact
        values = contact.function if isinstance(contact, Unknown) else contact
        if not isinstance(values, np.ndarray) or values.shape != (count,) or not (values > 0).all():
            raise InputError(f"each of the {count} electrodes needs a positive contact impedance")
        network = Network(domain, electrodes, field.function_space, degree, petsc_options)
        unknowns = [each for each in (conductivity, contact) if isinstance(each, Unknown)]
        super().__init__(unknowns, network, instrument)
        self._contact = values

    def linearize(self, values: list[Array]) -> Any:
        """One factorisation and a solve for each electrode. Derivatives need no more."""
        local, fixed = self._readings(*[*values, self._contact][:2]), np.zeros(len(self._contact))
        return Linearization(
            local.value,
            lambda changes: local.tangent([*changes, fixed][:2]),
            lambda w: local.adjoint(w)[: len(values)],
        )

    def states(self, values: list[Array]) -> list[dolfinx.fem.Function]:
        """The potential for the first injection."""
        return [self._potential(*[*values, self._contact][:2])]
