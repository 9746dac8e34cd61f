"""Bodies whose natural modes are known in closed form."""

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem


def membrane(cells=8, tensions=(1.0, 1.0), density=None, cell_type="quadrilateral"):
    """A unit square with a held rim, and a tension along each axis."""
    domain = fs.builtin_mesh("square", cells, cell_type=cell_type)
    system = EquationSystem(domain, {"u": 2}, transient=True)
    u, a = system["u"], fem.Constant(domain.mesh, np.array(tensions))
    rho = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)), name="rho")
    rho.interpolate(density or (lambda x: 1 + 0 * x[0]))
    flux = ufl.diag(a) * system.grad(u)
    rim = ("left", "right", "bottom", "top")
    system.equation("u", flux, -rho * system.dtt(u), dirichlet={rim: 0})
    return system, a, rho


def membrane_frequencies(count, tensions=(1.0, 1.0)):
    squares = np.arange(1, 9) ** 2
    return (
        np.sort(np.sqrt(np.add.outer(tensions[0] * squares, tensions[1] * squares)), None)[:count]
        / 2
    )


def string(cells=40, is_free=False, term=lambda system, u: 0):
    """A unit interval with the stiffness a and the mass 1, whose frequencies are k √a / 2."""
    system = EquationSystem(fs.builtin_mesh("interval", cells), {"u": 3}, transient=True)
    u, a = system["u"], fem.Constant(system.domain.mesh, 1.0)
    held = {} if is_free else {("left", "right"): 0}
    system.equation("u", a * system.grad(u), term(system, u) - system.dtt(u), dirichlet=held)
    return system, a
