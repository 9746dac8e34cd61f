"""The free vibrations of a model with a second time derivative."""

from collections.abc import Sequence

import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._eigen import Pencil, slepc
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import assign, compile_form
from femsesop.fem.discrete._dependence import response_inputs
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._terms import FormTerm, JacobianBlocks
from femsesop.fem.equation._equation import Equation


class Vibration:
    """K φ = ω² M φ, where K and M are the residual's derivatives by u and by ∂²u/∂t².

    Loads and Dirichlet values do not change the modes of a linear equation, so they play no part.

    Attributes:
        equation: The model's, compiled.
    """

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        slepc()
        time, state = model.time, model.state
        assert time and time.acceleration is not None
        if model.zero_mean is not None:
            raise InputError("modes take no zero_mean: rigid motions are left out in any case")
        if model.petsc_options:
            raise InputError("modes take no PETSc options: they always use a factorisation")
        self.equation, self._acceleration = Equation(model, measurements), time.acceleration
        form, fields = self.equation.residual.form, [state, time.acceleration]
        if time.rate in inputs_of(form):
            raise InputError(
                "the equation has damping, a first time derivative, so its modes are not real. "
                "Remove that term: light damping hardly moves a resonance"
            )
        if not inputs_of(form).issuperset(fields):
            raise InputError("modes need both a stiffness and a second time derivative")
        in_matrices = response_inputs(form, fields)
        if not in_matrices.isdisjoint(fields):
            raise InputError("modes need an equation that is linear in its state")
        if not in_matrices.isdisjoint(self.equation.timed):
            raise InputError("modes need a stiffness and a mass that do not change with time")
        self._mass = compile_form(differentiate(form, time.acceleration)[0])
        stiffness, inertia = (differentiate(form, each, each)[0] for each in fields)
        self._varies = [
            not inputs_of(each).isdisjoint(self.equation.unknowns) for each in (stiffness, inertia)
        ]
        self._unloaded = FormTerm(ufl.Form([*stiffness.integrals(), *inertia.integrals()]))

    def pencil(self) -> Pencil:
        """New storage for K and M."""
        stiffness, held = self.equation.residual.by_state, self.equation.boundary.constrained
        return Pencil(stiffness, self._mass, held, self._varies)

    def jacobians(self) -> JacobianBlocks:
        """New storage for (∂K − λ ∂M) φ, the derivative of the residual by the unknowns."""
        return JacobianBlocks([self._unloaded], self.equation.unknowns)

    def enter(self, eigenvalue: float, mode: Array) -> None:
        """Let the state be this mode, before those Jacobians are assembled."""
        assign(self.equation.state, mode)
        assign(self._acceleration, -eigenvalue * mode)
