"""The flux through a cell that holds layers of several materials.

The mean of the conductivities is right for a flow along the layers. A flow across them meets the
harmonic mean, which at a high contrast is far less. With the first mean alone, a good conductor
would seem up to a cell larger than it is. The effective medium of a laminate has both: the state's
gradient differs between the layers by multiples of their normal, so that the normal flux is the
same in all (Milton, The Theory of Composites, 2002, chapter 9).
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_indices
from ufl.algorithms.analysis import extract_arguments, extract_type

from femsesop.fem.discrete._derivative import differentiate


class Laminate:
    """The fluxes in the branches of a residual's term, whose derivatives are expanded.

    It is false unless they are those of one scalar, linear in its gradient, with conductivities
    that differ.
    """

    def __init__(self, branches: Sequence[Any], state: dolfinx.fem.Function) -> None:
        self._fluxes: list[Any] = []
        self._conductivities: list[Any] = []
        gradients = {node for each in branches for node in extract_type(each, classes.Grad)}
        tested = [each for each in gradients if extract_arguments(each)]
        is_second_order = any(isinstance(each.ufl_operands[0], classes.Grad) for each in gradients)
        if len(tested) != 1 or is_second_order or classes.Grad(state) not in gradients:
            return
        fluxes = {
            component: [_flux(each, tested[0], component) for each in branches]
            for component in np.ndindex(state.ufl_shape)
        }
        present = [c for c, own in fluxes.items() if not all(map(_is_zero, own))]
        if len(present) != 1:
            return
        self._fluxes, self._test = fluxes[present[0]], tested[0][*present[0], :]
        found = [_conductivity(each, state, present[0]) for each in self._fluxes]
        is_linear = all(classes.Grad(state) not in extract_type(k, classes.Grad) for k in found)
        if is_linear and len(set(found)) > 1 and not any(map(_is_zero, found)):
            self._conductivities = found

    def __bool__(self) -> bool:
        return bool(self._conductivities)

    def correction(self, fractions: Sequence[Any], normals: Any) -> Any:
        """What to add to the mean of the branches. ``normals`` is n ⊗ n, or zero in whole cells."""
        across = [ufl.inner(each, normals) for each in self._conductivities]
        is_layered = reduce(ufl.And, [across[0] * each > 0 for each in across[1:]])
        resistances = [
            share * ufl.conditional(is_layered, 1 / each, 0.0)
            for share, each in zip(fractions, across, strict=True)
        ]
        layers = list(zip(resistances, self._fluxes, self._conductivities, strict=True))
        total = ufl.conditional(is_layered, sum(resistances), 1.0)
        common = reduce(classes.Sum, [r / total * flux for r, flux, _ in layers])
        changes = [r * ufl.dot(k, ufl.dot(normals, common - flux)) for r, flux, k in layers]
        return ufl.dot(reduce(classes.Sum, changes), self._test)


def _flux(term: Any, gradient: Any, component: tuple[int, ...]) -> Any:
    """The factor of the gradient of one component of the test function."""
    (test,) = gradient.ufl_operands
    entries = [
        expand_indices(ufl.replace(term, {gradient: unit, test: ufl.zero(*test.ufl_shape)}))
        for unit in _units(gradient.ufl_shape, component)
    ]
    return ufl.as_vector(entries)


def _conductivity(flux: Any, state: dolfinx.fem.Function, component: tuple[int, ...]) -> Any:
    """The derivative of a flux by the gradient of one component of the state."""
    gradient = classes.Grad(state)
    stand_in = dolfinx.fem.Constant(state.function_space.mesh, np.zeros(gradient.ufl_shape))
    law = ufl.replace(flux, {gradient: stand_in})
    columns = [differentiate(law, stand_in, e)[0] for e in _units(gradient.ufl_shape, component)]
    rows = [[expand_indices(each[j]) for each in columns] for j in range(len(columns))]
    return ufl.replace(ufl.as_matrix(rows), {stand_in: gradient})


def _units(shape: tuple[int, ...], component: tuple[int, ...]) -> list[Any]:
    """The gradients that are one for this component along one axis, and otherwise zero."""
    units = np.zeros((shape[-1], *shape))
    for axis, unit in enumerate(units):
        unit[component][axis] = 1
    return [ufl.as_tensor(each.tolist()) for each in units]


def _is_zero(tensor: Any) -> bool:
    return isinstance(tensor, classes.Zero)
