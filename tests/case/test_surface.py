"""Boundary conditions beside an axis of symmetry, and beside point sources."""

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case

CYLINDER = "axisymmetric = true\ndegree = 2\nf = 8"


def build(folder, shape, pde, condition, data):
    (folder / "case.toml").write_text(f"""
        [mesh]
        shape = "{shape}"
        cells = 4
        [pde]
        {pde}
        boundary = [{condition}]
        [unknown]
        name = "a"
        kind = "constant"
        initial = 1
        truth = 2
        [data]
        noise = 0
        refine = 0
        {data}
    """)
    return assemble(read_case(folder / "case.toml"))


def test_all_of_a_cylinders_boundary_leaves_out_its_axis(tmp_path):
    data = 'points = [0, 0.5]\nreading = [{ flux = "all" }]'
    built = build(tmp_path, "interval", CYLINDER, '{ on = "all", dirichlet = 0 }', data)
    heads, flux = built.problem.data
    np.testing.assert_allclose(heads, [1, 0.75])
    assert flux == pytest.approx(-8 * np.pi)


def test_the_axis_is_free_and_can_be_read_under_a_condition_on_all(tmp_path):
    held = '{ on = "all", dirichlet = "(1 - x^2)*(abs(y - 0.5) > 0.499)" }'
    built = build(tmp_path, "square", CYLINDER, held, 'reading = [{ mean = "u", on = "left" }]')
    assert built.problem.data[0] == pytest.approx(1)


def test_a_flux_field_on_all_leaves_out_the_axis(tmp_path):
    held = '{ on = "all", dirichlet = 0 }'
    flux = build(tmp_path, "interval", CYLINDER, held, 'quantity = "flux"').problem.data[0]
    assert np.nanmin(flux.x.array) == pytest.approx(-4)


@pytest.mark.parametrize("condition", ["dirichlet = 1", "neumann = 5", "robin.coefficient = 1"])
def test_a_condition_on_the_axis_alone_is_refused(tmp_path, condition):
    conditions = f'{{ on = "right", dirichlet = 0 }}, {{ on = "left", {condition} }}'
    with pytest.raises(fs.InputError, match='"left" is the axis'):
        build(tmp_path, "interval", CYLINDER, conditions, "points = [0]")


def test_the_axis_may_be_called_insulated(tmp_path):
    conditions = '{ on = "right", dirichlet = 0 }, { on = "left", neumann = 0 }'
    built = build(tmp_path, "interval", CYLINDER, conditions, "points = [0]")
    assert built.problem.data[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("shape", "idle", "active"),
    [("interval", [0.0], [1.0]), ("square", [0.0, 0.3], [1.0, 0.3])],
)
def test_a_source_under_a_dirichlet_condition_is_named(tmp_path, shape, idle, active):
    sources = f"source = [{{ at = {idle}, rate = 1 }}, {{ at = {active}, rate = 1 }}]"
    built = build(
        tmp_path, shape, sources, '{ on = "left", dirichlet = 0 }', f"points = [{active}]"
    )
    assert built.notes == [
        f"The source at {idle} has no effect on u, because a Dirichlet condition holds there."
    ]
