"""A result, as Jupyter's own formatter displays it."""

import base64
import io
import re

import ufl
from dolfinx import fem
from IPython.core.formatters import DisplayFormatter
from models import diffusion, measure, sensors
from PIL import Image

import femsesop as fs


def displayed(result):
    formats, _ = DisplayFormatter().format(result)
    return formats["text/html"]


def test_a_field_shows_its_verdict_and_its_picture():
    case = diffusion(transform="log")
    problem = fs.Problem(case.model, measure(case, fs.Points(case.u, sensors(60)), 1e-4))
    page = displayed(fs.solve(problem, max_iterations=0))
    assert "Not converged: the iterations ran out" in page
    assert "<style" not in page  # It would apply to the whole notebook.
    (picture,) = re.findall(r'src="data:image/png;base64,(.*?)"', page)
    assert Image.open(io.BytesIO(base64.b64decode(picture))).width > 400


def test_estimates_are_tabulated_and_their_names_are_escaped():
    domain = fs.builtin_mesh("square", 4)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain.mesh, 3.0)
    residual = (k * ufl.dot(ufl.grad(u), ufl.grad(v)) - 10 * v) * ufl.dx
    bcs = [fs.Dirichlet(0, domain.facets("all"))]
    model = fs.Model(residual, u, fs.Unknown(k, name="<b>k", transform="log"), bcs)
    points = fs.Points(u, sensors(20))
    measurement = fs.Measurement(points, fs.predict(model, points), noise=1e-4, noise_seed=0)
    k.value = 1
    page = displayed(fs.solve(fs.Problem(model, measurement)))
    assert "<b>" not in page
    (value,) = re.findall(r"<td>&lt;b&gt;k</td><td>(.*?)</td>", page)
    assert abs(float(value) - 3) < 0.01
