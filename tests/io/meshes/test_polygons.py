"""Bodies with no mesh file: outlines, holes, regions, layers, edges and open sides."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem, diffusion_model, elasticity

PLATE = [(0, 0), (9, 0), (9, 4), (0, 4)]


def size(measure):
    mesh = measure.ufl_domain()
    one = fem.Constant(mesh, 1.0)
    return fem.assemble_scalar(fem.form(one * measure(degree=4)))


@pytest.mark.parametrize("origin, unit", [(0, 1), (0, 1e-6), (5e6, 10)])
def test_cells_follow_every_line(origin, unit):
    def at(points):
        return origin + unit * np.array(points, dtype=float)

    domain = fs.polygon_mesh(
        at(PLATE),
        9,
        holes={
            "bore": fs.Circle(at((3, 2)), unit),
            "notch": at([(8, 3), (10, 3), (10, 5), (8, 5)]),
        },
        regions={
            "lens": at([(5, -1), (7, -1), (7, 1), (5, 1)]),
            "pin": fs.Circle(at((6, 3)), unit / 2),
        },
        layers={"seam": at([0.3, 0.31])},
        edges={"inlet": at([(0, 1.1), (0, 1.7)]), "fault": at([(7, 2), (8, 1.5), (8.5, 2)])},
        towards=at([(1, 3.3), (3, 2), (4.5, 4)]),
    )
    areas = {"all": 35 - np.pi, "lens": 2, "pin": np.pi / 4, "seam": 0.09}
    for tag, area in areas.items():
        assert size(domain.dx(tag)) == pytest.approx(area * unit**2, rel=1e-5)
    lengths = {"bore": 2 * np.pi, "notch": 2, "inlet": 0.6, "right": 3, "top": 8, "outline": 24}
    for tag, length in lengths.items():
        assert size(domain.ds(tag)) == pytest.approx(length * unit, rel=1e-5)
    assert len(domain.facets("fault")) >= 2
    assert at((1, 3.3)).tolist() in domain.mesh.geometry.x[:, :2].tolist()


def test_an_extruded_body_has_layers_and_round_holes():
    domain = fs.polygon_mesh(
        PLATE, 6, holes={"bore": fs.Circle((3, 2), 1)}, extrude=[-2, 0], layers={"cap": [-0.3, 1]}
    )
    assert size(domain.dx("cap")) == pytest.approx(0.3 * (36 - np.pi), rel=1e-5)
    for tag, area in {"all": 124 + 2 * np.pi, "bore": 4 * np.pi, "front": 18}.items():
        assert size(domain.ds(tag)) == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_random_polygons_keep_their_area(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(1, 3, 12) * np.exp(2j * np.pi * (np.arange(12) + rng.random(12)) / 12)
    area = (corners.conj() * np.roll(corners, -1)).imag.sum() / 2
    cut = rng.uniform(-0.5, 0.5)
    domain = fs.polygon_mesh(
        np.column_stack([corners.real, corners.imag])[:: (-1) ** seed],
        8,
        holes={"bore": fs.Circle(rng.uniform(-0.2, 0.2, 2), 0.3)},
        layers={"lower": [-9, cut], "upper": [cut, 9]},
    )
    parts = size(domain.dx("lower")) + size(domain.dx("upper"))
    assert parts == pytest.approx(area - 0.09 * np.pi, rel=1e-6)


@pytest.mark.parametrize("towards", [None, [(0.5, 9.93)]])
def test_a_rectangle_has_vertices_on_its_layers(towards):
    layers = {"cap": [9.9, 10]}
    domain = fs.builtin_mesh("rectangle", [2, 7], upper=[1, 10], layers=layers, towards=towards)
    assert size(domain.dx("cap")) == pytest.approx(0.1)


def test_layers_and_sides_go_on_beyond_open_sides():
    domain = fs.builtin_mesh(
        "rectangle", 4, upper=[4, 2], layers={"cap": [1.9, 2]}, open=["right", "bottom"], reach=50
    )
    x = domain.mesh.geometry.x
    width, height = np.ptp(x[:, :2], axis=0)
    assert width >= 54 and height >= 52
    assert size(domain.dx("near")) == pytest.approx(8)
    assert size(domain.dx("cap")) == pytest.approx(0.1 * width)
    for tag, length in {"top": width, "bottom": width, "left": height, "right": height}.items():
        assert size(domain.ds(tag)) == pytest.approx(length)
    assert size(domain.ds()) == pytest.approx(2 * (width + height))


def test_an_extruded_outline_opens_sideways():
    domain = fs.polygon_mesh(PLATE, 4, extrude=2, layers={"cap": [1.5, 2]}, open="outline")
    width, depth, height = np.ptp(domain.mesh.geometry.x, axis=0)
    assert height == pytest.approx(2) and width > 9e4
    assert size(domain.dx("cap")) == pytest.approx(0.5 * width * depth)
    assert size(domain.ds("top")) == pytest.approx(width * depth)
    assert size(domain.ds("outline")) == pytest.approx(4 * (width + depth))


HOOK = [(0, 0), (9, 0), (9, 4), (8, 4), (8, 1), (0, 1)]


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"outline": [(0, 0), (1, 1), (1, 0), (0, 1)]}, "outline: the polygon crosses itself"),
        ({"outline": [(0, 0), (1, 0), (2, 0)]}, "outline: the polygon touches itself"),
        ({"outline": [(0, 0), (1, 0), (0, 0)]}, "at least 3"),
        ({"holes": {"a": fs.Circle((20, 2), 1)}}, "holes.a: this hole lies outside"),
        ({"holes": {"a": fs.Circle((2, 2), 99)}}, "holes.a: this hole covers"),
        ({"holes": {"left": fs.Circle((2, 2), 1)}}, "holes.left: give it another name"),
        ({"holes": [fs.Circle((2, 2), 1)]}, "give each one a name"),
        ({"regions": {"a": fs.Circle((20, 2), 1)}}, "regions.a: it lies outside"),
        ({"edges": {"a": [(1, 1), (1, 5)]}}, "edges.a: this line leaves"),
        ({"layers": {"a": [-3, -1]}}, "layers.a: it lies outside"),
        ({"outline": HOOK, "towards": [(1, 3.5)]}, "outside the outline"),
        ({"outline": HOOK, "open": "outline"}, "visible from its middle"),
        ({"open": "east"}, "no side that can be open"),
    ],
)
def test_bad_geometry_is_named(keys, message):
    with pytest.raises(fs.InputError, match=message):
        fs.polygon_mesh(**{"outline": PLATE, "cells": 8} | keys)


def test_a_missing_mesher_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(fs.InputError, match="pip install gmsh"):
        fs.polygon_mesh(PLATE, 4)


def test_a_field_is_sought_and_drawn_in_the_stated_body(tmp_path):
    domain = fs.builtin_mesh("disk", 10, radius=2, open="boundary", growth=0.5)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, a = fem.Function(space), fem.Function(space, name="a")
    dipole = [fs.PointSource((-1, 0), 1.0), fs.PointSource((1, 0), -1.0)]
    model = diffusion_model(domain, u, a, a=a, dirichlet={"boundary": 0}, sources=dipole)
    sensors = fs.Points(u, np.random.default_rng(0).uniform(-1.3, 1.3, (30, 2)))
    a.interpolate(lambda x: 1 + np.exp(-2 * (x[0] ** 2 + x[1] ** 2)))
    values = fs.predict(model, sensors)
    a.x.array[:] = 1
    result = fs.solve(
        fs.Problem(model, fs.Measurement(sensors, values, noise=1e-3)), mesh_error=False
    )
    radii = np.linalg.norm(space.tabulate_dof_coordinates(), axis=1)
    assert result.unknown.x.array[radii.argmin()] > 1.4
    assert (result.unknown.x.array[radii > 2.001] == 1).all()
    assert result.plot().axes[0].get_xlim() == pytest.approx((-2, 2), abs=0.2)


def test_the_stress_at_a_round_hole_is_kirschs():
    quarter = [(0, 0), (200, 0), (200, 200), (0, 200)]
    domain = fs.polygon_mesh(quarter, 4, holes={"bore": fs.Circle((0, 0), 1)})
    system, young = EquationSystem(domain, {"d": 2}, vectors=["d"]), fem.Constant(domain.mesh, 1.0)
    solid = elasticity(system, "d", young=young, poisson=0.3, plane="stress")
    rollers = {"left": [0, None], "bottom": [None, 0]}
    system.equation("d", solid.flux, dirichlet=rollers, neumann={"right": [1, 0]})
    model, angles = system.model(young), np.linspace(0, np.pi / 2, 7)
    wall = np.column_stack([np.cos(angles), np.sin(angles)])
    moved = fs.predict(model, fs.Points(system.state, wall))
    assert np.reshape(moved, (-1, 2)) == pytest.approx(wall * [3, -1], abs=1e-3)
    assert fs.predict(model, fs.Points(solid.flux[0, 0], wall[-1:])) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("page", ["meshes.md", "wells.md"])
def test_the_manuals_examples_run(page, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[3])
    blocks = re.findall(r"```python\n(.*?)```", Path("docs", page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
