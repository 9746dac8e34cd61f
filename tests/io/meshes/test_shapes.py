"""Built-in shapes, the meshes that the project ships, and the limits on size."""

from pathlib import Path

import dolfinx
import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import builtin_mesh, describe, read_mesh
from femsesop.io.meshes._memory import machine_memory

MESHES = Path(__file__).parents[3] / "meshes"


@pytest.mark.parametrize(
    ("shape", "cell_type", "cells"),
    [
        ("square", None, 32),
        ("square", "quadrilateral", 16),
        ("cube", None, 384),
        ("cube", "hexahedron", 64),
    ],
)
def test_sides_lie_where_their_names_say(shape, cell_type, cells, integrate):
    domain = builtin_mesh(shape, 2, refine=1, cell_type=cell_type)
    assert len(domain.cells()) == cells
    axes = [("left", "right"), ("front", "back"), ("bottom", "top")]
    for axis, sides in enumerate(axes if shape == "cube" else axes[::2]):
        for position, side in enumerate(sides):
            assert integrate(domain.ds(side)) == pytest.approx(1)
            assert integrate(domain.ds(side), axis) == pytest.approx(position)


@pytest.mark.parametrize("cells", [1, 2, 3, 8, 41])
def test_the_disk_is_a_regular_polygon_of_good_triangles(cells):
    domain = builtin_mesh("disk", cells)
    sides = 3 * cells
    assert describe(domain)["measure"] == pytest.approx(sides / 2 * np.sin(2 * np.pi / sides))
    assert np.array_equal(domain.facets("boundary"), domain.facets("all"))
    corners = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]]
    edges = np.roll(corners, 1, axis=1) - corners
    edges /= np.linalg.norm(edges, axis=2, keepdims=True)
    angles = np.degrees(np.arccos(-(edges * np.roll(edges, 1, axis=1)).sum(axis=2)))
    assert 30 < angles.min() <= angles.max() < 105


@pytest.mark.parametrize(
    ("name", "measure", "tolerance", "tag"),
    [
        ("square", 1, 1e-10, "left"),
        ("square_graded", 1, 1e-10, "top"),
        ("lshape", 0.75, 1e-10, "notch"),
        ("disk", np.pi, 1e-3, "boundary"),
        ("bracket", 0.192 - 0.2 * np.pi * 0.15**2, 3e-3, "hole"),
    ],
)
def test_shipped_meshes(name, measure, tolerance, tag):
    domain = read_mesh(MESHES / f"{name}.msh")
    assert describe(domain)["measure"] == pytest.approx(measure, rel=tolerance)
    assert len(domain.facets(tag)) > 0
    if name == "square_graded":
        sizes = domain.mesh.h(2, domain.cells())
        assert sizes.max() > 20 * sizes.min()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: builtin_mesh("square", 10**9), "needs about .* GB of memory"),
        (lambda: builtin_mesh("cube", 10**400), "more than 1e19 cells"),
        (lambda: builtin_mesh("disk", 4, refine=10**12), "more than 1e19 cells"),
        (lambda: read_mesh(MESHES / "lshape.msh", refine=99), "lshape.msh: .*more than 1e19"),
        (lambda: read_mesh(MESHES / "lshape.msh", refine=-1), "refine must be 0 or more"),
        (lambda: builtin_mesh("square", 0), "cells must be 1 or more"),
        (lambda: builtin_mesh("ball", 4), "square, cube, disk"),
        (lambda: builtin_mesh("cube", 4, cell_type="triangle"), "tetrahedron or hexahedron"),
    ],
)
def test_impossible_requests_are_refused(build, message, monkeypatch):
    monkeypatch.delattr(dolfinx.mesh, "create_rectangle")
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/jobs/7", "jobs/memory.max"),
        ("4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
    ],
)
def test_cgroup_limits_count(tmp_path, line, limit):
    files = {
        "proc/self/cgroup": line,
        "sys/fs/cgroup/jobs/7/memory.max": "max",
        f"sys/fs/cgroup/{limit}": "1000000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine_memory(tmp_path) == 1_000_000
