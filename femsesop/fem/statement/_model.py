"""A stationary PDE, given as a UFL residual."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dolfinx
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives, extract_coefficients

from femsesop.core._errors import InputError
from femsesop.fem.discrete._assembly import Vector, compile_form, derivative, petsc_comm
from femsesop.fem.statement._unknown import Unknowns, as_unknowns


class Model:
    """The equation ``residual(state, unknown; v) = 0`` for all test functions v.

    Its tangent and adjoint are derived from the form. If it is not linear in the state, it is
    solved by PETSc's SNES, starting from the values that ``state`` holds.

    Args:
        residual: A UFL form that is linear in one test function from the state's space.
        state: The PDE's solution: scalar, vector-valued or mixed.
        unknown: The Function to reconstruct, holding its initial value, or an ``Unknown`` that
            adds prior knowledge, or a list of those.
        bcs: Dirichlet conditions.
        zero_mean: For an equation that fixes its state only up to a constant, such as a pure
            Neumann problem: True, or the subspace concerned (``W.sub(1)`` for a pressure).
        petsc_options: Options for the KSP and SNES. A ``pc_type`` replaces the automatic choice
            of linear solver.

    Example:
        >>> residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v - f * v) * ufl.dx
        >>> model = Model(residual, u, c, bcs=[bc])
    """

    def __init__(
        self,
        residual: ufl.Form,
        state: dolfinx.fem.Function,
        unknown: Unknowns,
        bcs: Sequence[dolfinx.fem.DirichletBC] = (),
        *,
        zero_mean: bool | dolfinx.fem.FunctionSpace = False,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(state, dolfinx.fem.Function):
            raise InputError("the state must be a dolfinx.fem.Function, not a trial function")
        space = state.function_space
        tests = residual.arguments() if isinstance(residual, ufl.Form) else ()
        if [test.ufl_function_space() for test in tests] != [space]:
            raise InputError(
                "the residual must be a form with one test function, from the state's space, and "
                "no trial function: write it with the state itself"
            )
        self.residual, self.state, self.comm = residual, state, space.mesh.comm
        self.bcs = [bcs] if isinstance(bcs, dolfinx.fem.DirichletBC) else list(bcs)
        self.unknowns = as_unknowns(unknown)
        self.zero_mean = space if zero_mean is True else zero_mean or None
        self.petsc_options = dict(petsc_options or {})
        functions = [each.function for each in self.unknowns]
        if not all(isinstance(each, dolfinx.fem.Function) for each in functions):
            raise InputError("the unknown of a UFL model must be a dolfinx.fem.Function")
        jacobian = expand_derivatives(ufl.derivative(residual, state))
        if jacobian.empty() or state in set(functions):
            raise InputError("the residual must depend on the state, which cannot be the unknown")
        PETSc.garbage_cleanup(petsc_comm(space.mesh.comm))

        self._jacobian = compile_form(jacobian)
        self._jacobian_inputs = {*jacobian.coefficients(), *jacobian.constants()}
        self._linear = state not in self._jacobian_inputs
        self._sensitivities = [derivative(residual, each) for each in functions]
        # Sources are often the dearest terms to integrate, and they never change.
        varying: list[ufl.Integral] = []
        fixed: list[ufl.Integral] = []
        for integral in residual.integrals():
            for term in _terms(integral.integrand()):
                constant = {state, *functions}.isdisjoint(extract_coefficients(term))
                (fixed if constant else varying).append(integral.reconstruct(term))
        self._varying = Vector(ufl.Form(varying))
        self._load = Vector(ufl.Form(fixed)) if fixed else None


def _terms(integrand: Any) -> Iterator[Any]:
    if isinstance(integrand, ufl.algebra.Sum):
        for operand in integrand.ufl_operands:
            yield from _terms(operand)
    else:
        yield integrand
