"""Complex input is refused by name. Its imaginary part is never dropped."""

import numpy as np
import pytest
from dolfinx import fem
from formulas import Formula
from plate import SENSORS, Plate

import femsesop as fs

Z = np.full(len(SENSORS), 1 + 1j)


def field_problem(p, values=1.0, **prior):
    return fs.Problem(p.model(fs.Unknown(p.a, **prior)), fs.Measurement(fs.Field(p.u), values, 0.1))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda p: fs.Measurement(p.sensors, Z), "values"),
        (lambda p: fs.Measurement(p.sensors, Z.tolist()), "values"),
        (lambda p: fs.Measurement(p.sensors, Z.real, Z[0]), "noise"),
        (lambda p: fs.Measurement(p.sensors, Z.real, sigma=Z), "sigma"),
        (lambda p: fs.Measurement(p.sensors, Z.real, times=Z), "times"),
        (lambda p: fs.Measurement(p.sensors, Z.real, given={p.g: Z[0]}), "given"),
        (lambda p: fs.Measurement(fs.Points(p.u, 1j * SENSORS), Z.real), "points"),
        (lambda p: field_problem(p, lambda x: np.exp(1j * x[0])), "data"),
        (lambda p: fs.solve(field_problem(p, background=lambda x: 1j * x[0])), "background"),
        (lambda p: fs.solve(field_problem(p), truth=lambda x: 1j * x[0]), "truth"),
        (lambda p: fs.Unknown(Z), "initial value"),
        (lambda p: fs.Unknown(fem.Constant(p.domain.mesh, 1j)), "initial value"),
        (lambda p: fs.Unknown(p.k, bounds=(Z[0], None)), "bounds"),
        (lambda p: fs.Series([0, 1], Z[:2]), "values of a Series"),
        (lambda p: fs.Time(p.k, p.q, initial=Z[0]), "initial state"),
        (lambda p: fs.PointSource(Z[:2]), "position"),
    ],
)
def test_complex_input_is_named(make, name):
    with pytest.raises(fs.InputError, match=f"{name}.* must be real"):
        make(Plate())


def test_an_imaginary_number_needs_a_frequency():
    p = Plate()
    with pytest.raises(fs.InputError, match="imaginary number needs a Model with `frequency"):
        fs.predict(p.model(p.k), p.sensors, sources=fs.PointSource([0.5, 0.5], Z[0]))


def test_a_complex_model_is_named():
    problem = fs.Problem(Formula(lambda p: p * Z, [1]), fs.Measurement(fs.Output(), Z.real))
    with pytest.raises(fs.InputError, match="output must be real"):
        fs.solve(problem)
