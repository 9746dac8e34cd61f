"""Free modes, floating pieces and a nonlinear state, with the mesh spread over the ranks."""

import sys
import warnings

sys.path.insert(0, sys.argv[1])

import numpy as np
import pytest
from bodies import at, held, plate, squares, state, transport, wall
from models import bump, sensors

import femsesop as fs
from femsesop.fem.algebra import _choice

warnings.simplefilter("error", UserWarning)
for options in ({}, {"pc_type": "gamg"}):
    u, x = state(plate(squares((0, 0), (2, 0))), zero_mean=True, petsc_options=options)
    assert u[:, 0] == pytest.approx(5e-4 * (x[0] - np.where(x[0] < 1.5, 0.5, 2.5)), abs=1e-12)
    assert u[:, 1] == pytest.approx(0, abs=1e-12)

case = transport(squares((0, 0), (2, 0)), f=1.0)
with pytest.raises(fs.InputError, match=r"piece between \(2, 0\) and \(3, 1\), one of 2"):
    state(case, [held(case.V, at(0, 0))])

hinged = plate(squares((0, 0), (1, 1)), pull=0.0)
cut = transport(squares((0, 0)), a=lambda x: 1.0 * (abs(x[0] - 5 / 12) > 1 / 12))
for direct_limit in (0, _choice._DIRECT_LIMIT_FOR_FEW_SOLVES[2]):
    _choice._DIRECT_LIMIT_FOR_FEW_SOLVES[2] = direct_limit
    with pytest.raises(fs.InputError, match="singular"):
        state(hinged, [held(hinged.V, at(0, 0), [0.0, 0.0])])
    with pytest.raises(fs.InputError, match="singular"):
        state(cut, [held(cut.V, at(0, 0), 1.0)])

case = transport(squares((0, 0)), b=5.0, f=bump)
model = fs.Model(case.residual, case.u, case.a, zero_mean=True)
readings = fs.Measurement(fs.Points(case.u, sensors(9)), 0.0, 0)
assert fs.adjoint_test(fs.Problem(model, readings)) < 1e-10

case, places = wall(gas=1e23, coupling=0.0), np.array([[0.25], [0.5]])
case.w.x.array[:] = 2
temperatures = fs.predict(case.model, fs.Points(case.w.sub(0), places))
assert temperatures == pytest.approx((256 - 255 * places[:, 0]) ** 0.25)
