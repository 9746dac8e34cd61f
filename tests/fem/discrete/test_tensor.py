"""A matrix from its tensor, against the assembly of its form."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.discrete._assembly import FormMatrix, assign, compile_form, owned_size
from femsesop.fem.discrete._tensor import Tensor, TensorSlope, tensor_pays

ELEMENTS = [(("Lagrange", 1), ("Lagrange", 1)), (("Lagrange", 3), ("DG", 0))]


def check(state_element, unknown_element):
    domain, rng = fs.builtin_mesh("square", 5), np.random.default_rng(MPI.COMM_WORLD.rank)
    V, W = (fem.functionspace(domain.mesh, each) for each in (state_element, unknown_element))
    u, a, v, h = fem.Function(V), fem.Function(W), ufl.TestFunction(V), ufl.TrialFunction(W)
    form = h * (a * ufl.dot(ufl.grad(u), ufl.grad(v)) - v) * ufl.dx + h * u * v * domain.ds("left")
    assert tensor_pays(form, u, 100) and not tensor_pays(form, u, 2)
    quick, plain = TensorSlope(Tensor(form, u)), FormMatrix(compile_form(form))
    for changing in (a, u, u, a):
        assign(changing, rng.random(owned_size(changing.function_space)))
        quick.assemble(), plain.assemble()
        x, y = rng.random(owned_size(W)), rng.random(owned_size(V))
        np.testing.assert_allclose(quick.apply(x), plain.apply(x), atol=1e-12)
        np.testing.assert_allclose(quick.apply_transpose(y), plain.apply_transpose(y), atol=1e-12)


@pytest.mark.parametrize("elements", ELEMENTS, ids=str)
def test_it_follows_the_field_and_the_other_inputs(elements):
    check(*elements)


def test_on_three_ranks(mpirun):
    done = mpirun(3, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    for each in ELEMENTS:
        check(*each)
