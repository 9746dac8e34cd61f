"""A derivative from its tensor, against the assembly of its form."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.discrete._assembly import assign, owned, owned_size
from femsesop.fem.discrete._tensor import Tensor, TensorJacobian
from femsesop.fem.discrete._terms import FormTerm

ELEMENTS = [
    (("Lagrange", 1), ("Lagrange", 1)),
    (("Lagrange", 3), ("DG", 0)),
    (("Lagrange", 1, (2,)), ("Lagrange", 1)),
    (("N1curl", 1), ("DG", 0, (2,))),
]


def check(state_element, unknown_element):
    domain, rng = fs.builtin_mesh("square", 5), np.random.default_rng(MPI.COMM_WORLD.rank)
    V, W = (fem.functionspace(domain.mesh, each) for each in (state_element, unknown_element))
    u, a, v = fem.Function(V), fem.Function(W), ufl.TestFunction(V)
    k = fem.Constant(domain.mesh, (2.0, 3.0))
    size = ufl.inner(a, a)
    product = size * k[0] * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    product += size * k[1] ** 2 * ufl.inner(u, v) * domain.ds("left")
    form = product - size * (v[0] if v.ufl_shape else v) * ufl.dx

    tensor = Tensor(form, u, a)
    assert tensor.pays(100) and not tensor.pays(2)
    quick, plain = TensorJacobian(tensor), FormTerm(form).jacobian(a)
    for changing in (a, u, u, a):
        assign(changing, rng.random(owned_size(changing.function_space)))
        quick.assemble(), plain.assemble()
        x, y = rng.random(owned_size(W)), rng.random(owned_size(V))
        np.testing.assert_allclose(quick.apply(x), plain.apply(x), atol=1e-10)
        np.testing.assert_allclose(quick.apply_transpose(y), plain.apply_transpose(y), atol=1e-10)

    by_k = FormTerm(product).jacobian(k)
    by_k.assemble()
    total = Tensor(product, u, k).transposed_sum([y, 2 * y], [owned(u), -3 * owned(u)])
    np.testing.assert_allclose(total, -5 * by_k.apply_transpose(y), rtol=1e-10)


@pytest.mark.parametrize("elements", ELEMENTS, ids=str)
def test_it_follows_the_state_and_the_other_inputs(elements):
    check(*elements)


def test_on_three_ranks(mpirun):
    done = mpirun(3, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    for each in ELEMENTS:
        check(*each)
