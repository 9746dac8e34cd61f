"""The complete electrode model against closed forms and against the laws that it must obey."""

import dolfinx
import numpy as np
import pytest
from problems.eit.tanks import adjacent, field, impedance

import femsesop as fs
from femsesop.fem.discrete._domain import describe
from femsesop.problems import ElectrodeModel, tank_mesh

TANKS = {
    "disk": ({"cells": 12}, 8),
    "cylinder": ({"cells": 5, "height": 1.0, "rings": [(0.1, 0.4), (0.6, 1.0)]}, 16),
}


def bumpy(x):
    return np.exp(np.sin(2 * x[0]) + x[1] * (1 + x[2]))


def series_impedance(width, contact, core, modes=300):
    """R of the unit disk with a core of radius 1/2, from the Fourier series of the potential.

    Each mode solves the equation exactly, with a known Dirichlet-to-Neumann eigenvalue.
    """
    n, centres = np.arange(-modes, modes + 1), 2 * np.pi * np.arange(len(contact)) / len(contact)
    reflected = (core - 1) / (core + 1) * 0.25 ** np.abs(n)

    def integrals(k):
        return width * np.sinc(k * width / (2 * np.pi)) * np.exp(1j * k * centres[:, None])

    robin = (integrals(np.arange(-2 * modes, 2 * modes + 1)) / contact[:, None]).sum(axis=0)
    matrix = np.diag(2 * np.pi * np.abs(n) * (1 + reflected) / (1 - reflected))
    matrix = matrix + robin[n - n[:, None] + 2 * modes]
    loads = integrals(n) / contact[:, None]
    admittance = np.diag(width / contact) - (loads @ np.linalg.solve(matrix, loads.conj().T)).real
    return np.linalg.pinv(admittance, rtol=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_disk_converges_to_the_fourier_series(degree):
    contact, errors = np.linspace(0.1, 0.4, 8), []
    exact = series_impedance(0.4, contact, core=1.0)
    for cells in (12, 24, 48):
        tank = tank_mesh(1.0, 8, 0.4, angle=0, cells=cells)
        computed = impedance(tank, field(tank, 1.0), contact, degree=degree)
        errors.append(np.linalg.norm(computed - exact) / np.linalg.norm(exact))
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < (5e-3 if degree == 1 else 2e-4)


@pytest.mark.parametrize("core", [0.01, 100.0])
def test_concentric_core_matches_the_fourier_series(core):
    contact, tank = np.full(8, 0.1), tank_mesh(1.0, 8, 0.4, angle=0, cells=48)
    radii = np.hypot(*tank.mesh.geometry.x.T[:2])
    # Stretch the mesh so that its circle of points nearest to the core's edge lies on it.
    edge = radii[np.argmin(np.abs(radii - 0.5))]
    tank.mesh.geometry.x[:] *= np.interp(radii, [0, edge, 1], [0.5 / edge, 0.5 / edge, 1])[:, None]
    sigma = field(tank, lambda x: np.where(np.hypot(x[0], x[1]) < 0.5, core, 1.0), degree=0)
    change = impedance(tank, sigma, contact) - impedance(tank, field(tank, 1.0), contact)
    exact = series_impedance(0.4, contact, core) - series_impedance(0.4, contact, 1.0)
    assert np.linalg.norm(change - exact) < 3e-3 * np.linalg.norm(exact)


def test_a_bar_obeys_ohms_law():
    cube = fs.builtin_mesh("cube", 2)
    sigma, pattern = field(cube, 4.0), [[1.0], [-1.0]]
    model = ElectrodeModel(cube, ["left", "right"], pattern, pattern, sigma, [0.1, 0.2])
    assert fs.predict(model, fs.Output()) == pytest.approx([1 / 4 + 0.1 + 0.2])


def test_a_cylinder_with_full_electrodes_is_a_stack_of_disks():
    flat, tall = (tank_mesh(1.0, 8, 0.4, cells=6, height=height) for height in (None, 0.5))
    expected = impedance(flat, field(flat, 1.0), np.full(8, 0.2)) / 0.5
    assert impedance(tall, field(tall, 1.0), np.full(8, 0.2)) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(("options", "count"), TANKS.values(), ids=TANKS)
def test_reciprocity_and_the_current_through_each_electrode(options, count):
    tank, contact = tank_mesh(1.0, 8, 0.4, **options), np.linspace(0.05, 0.3, count)
    sigma, currents = field(tank, bumpy), np.random.default_rng(0).normal(size=(count, 3))
    currents -= currents.mean(axis=0)
    tags, centred = range(1, count + 1), np.eye(count) - 1 / count
    model = ElectrodeModel(tank, tags, currents, centred, sigma, contact)
    voltages = fs.predict(model, fs.Output()).reshape(3, count)
    assert (model.factorizations, model.solves) == (1, count)
    assert voltages @ currents == pytest.approx((voltages @ currents).T)

    (u,) = model.states([sigma.x.array])
    level = dolfinx.fem.Constant(tank.mesh, 0.0)
    for k in (0, count - 1):
        level.value = voltages[0, k]
        drop = dolfinx.fem.assemble_scalar(dolfinx.fem.form((level - u) * tank.ds(k + 1)))
        assert drop / contact[k] == pytest.approx(currents[k, 0])


@pytest.mark.parametrize(("options", "count"), TANKS.values(), ids=TANKS)
def test_derivatives_by_conductivity_and_contacts_need_no_solves(options, count):
    tank, pattern = tank_mesh(1.0, 8, 0.4, **options), adjacent(count)
    sigma, contact = field(tank, bumpy), np.linspace(0.05, 0.3, count)
    unknown = fs.Unknown(contact, transform="log")
    model = ElectrodeModel(tank, range(1, count + 1), pattern, pattern[:, :5], sigma, unknown)
    problem = fs.Problem(model, fs.Measurement(fs.Output(), np.zeros(5 * count), 0.0))
    assert fs.taylor_test(problem).passed and fs.adjoint_test(problem) < 1e-10
    assert model.solves == count * model.factorizations

    # The contacts alone, whose error the conductivity's share could hide.
    step, local = 1e-6 * np.cos(np.arange(count)), model.linearize([sigma.x.array, contact])
    ahead, behind = (model.linearize([sigma.x.array, contact + s]).value for s in (step, -step))
    tangent = local.tangent([0 * sigma.x.array, step])
    assert np.linalg.norm(tangent - (ahead - behind) / 2) < 1e-5 * np.linalg.norm(tangent)


def test_tank_geometry():
    tank = tank_mesh(2.0, 4, 0.5, angle=90, clockwise=True, height=3, rings=[(1, 2)], cells=12)
    assert describe(tank)["measure"] == pytest.approx(np.pi * 4 * 3, rel=5e-3)
    pattern = adjacent(4)
    model = ElectrodeModel(tank, range(1, 5), pattern, pattern, field(tank, 1.0), 0.1)
    centres = [points.mean(axis=0) for points in model.electrodes]
    expected = [[0, 2, 1.5], [2, 0, 1.5], [0, -2, 1.5], [-2, 0, 1.5]]
    assert np.array(centres) == pytest.approx(np.array(expected), abs=0.02)
    assert model._network.areas == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"electrodes": [1, 2, 3, 3]}, "overlap"),
        ({"electrodes": [1, 2, 3, 9]}, "no boundary tag 9"),
        ({"injections": np.eye(4)}, "injection 1 does not sum to zero"),
        ({"channels": np.zeros((4, 2))}, "channel 1 is zero"),
        ({"channels": adjacent(5)}, "one row for each of the 4 electrodes"),
        ({"contact": [0.1, 0.1, 0.1, 0.0]}, "positive contact impedance"),
        ({"degree": 0}, "degree must be"),
    ],
)
def test_bad_models_are_refused(change, message):
    tank = tank_mesh(1.0, 4, 0.4, cells=6)
    usual = {"electrodes": range(1, 5), "injections": adjacent(4), "channels": adjacent(4)}
    with pytest.raises(fs.InputError, match=message):
        ElectrodeModel(tank, conductivity=field(tank, 1.0), **usual | {"contact": 0.1} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 25.0}, "same unit"),
        ({"width": 0.1, "rings": [(0, 1)]}, "height"),
        ({"width": 0.1, "height": 1, "rings": [(0, 0.6), (0.5, 1)]}, "clear of the others"),
        ({"width": 0.1, "cells": 10**6}, "memory"),
    ],
)
def test_bad_tanks_are_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        tank_mesh(1.0, 16, **options)
