"""Built-in shapes of any size and place, their grading, and regions."""

from itertools import combinations
from math import factorial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from femsesop.core._errors import InputError
from femsesop.io.meshes import builtin_mesh, read_mesh

FIELD = [(0, 0), (30, 0), (42.4, 42.4), (-90, 0), (7, -119.8)]


def simplices(domain):
    """The points and cells, each cell's size, and the gradients of its basis functions."""
    dim = domain.mesh.topology.dim
    points, cells = domain.mesh.geometry.x[:, :dim], domain.mesh.geometry.dofmaps[0]
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    gradients = np.linalg.inv(edges).mT
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    return points, cells, np.abs(np.linalg.det(edges)) / factorial(dim), gradients


def vertices_at(points, places):
    distances = np.linalg.norm(points - np.reshape(places, (len(places), 1, -1)), axis=2)
    assert distances.min(axis=1).max() < 1e-9
    return distances.argmin(axis=1)


@pytest.mark.parametrize(
    ("shape", "place", "towards", "reach", "most_cells", "error"),
    [
        ("disk", {"radius": 1e4}, FIELD, 1e4, 20_000, 2e-3),
        # The conformal radius of a square is 1.0787 times half its side.
        ("square", {"lower": (-1e4, -1e4), "upper": (1e4, 1e4)}, FIELD, 10_787, 20_000, 2e-3),
        ("interval", {"lower": 0.05, "upper": 1e4}, [0.05, 30, 60, 90, 120], 1e4, 250, 6e-4),
        ("interval", {"upper": 1e4}, [0, 30, 60, 90, 120], 1e4, 200, 6e-4),
    ],
)
def test_a_pumping_test_follows_thiem(shape, place, towards, reach, most_cells, error):
    domain = builtin_mesh(shape, 16, towards=towards, **place)
    points, cells, sizes, gradients = simplices(domain)
    if shape == "interval":
        sizes *= 2 * np.pi * points[cells, 0].mean(axis=1)
    local = sizes[:, None, None] * gradients @ gradients.mT
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None])
    matrix = sparse.csc_array((local.ravel(), (rows.ravel(), columns.ravel())))
    radii = np.linalg.norm(points, ord=np.inf if shape == "square" else 2, axis=1)
    far = sparse.diags_array(1e20 * (radii > 1e4 - 1e-6))
    well, *piezometers = vertices_at(points, towards)
    drawdown = spsolve(matrix + far, 1.0 * (np.arange(len(points)) == well))
    exact = np.log(reach / np.linalg.norm(points[piezometers], axis=1)) / (2 * np.pi)
    assert drawdown[piezometers] == pytest.approx(exact, rel=error)
    assert len(cells) < most_cells


@pytest.mark.parametrize("seed", range(12))
def test_random_boxes_are_filled_with_good_cells_through_the_points(seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    lower = random.normal(size=dim) * 10.0 ** (seed % 7)
    upper = lower + random.uniform(1, 3, dim)
    # Some points lie on sides, edges or corners.
    shares = random.choice([0, 1, *random.uniform(0.1, 0.9, 4)], (3, dim))
    towards = np.where(shares == 1, upper, lower + shares * (upper - lower))
    domain = builtin_mesh(
        ("rectangle", "box")[dim - 2], 3, lower=lower, upper=upper, towards=towards, growth=0.8
    )
    points, _, sizes, gradients = simplices(domain)
    vertices_at(points, towards)
    assert sizes.sum() == pytest.approx(np.prod(upper - lower))
    normals = gradients / np.linalg.norm(gradients, axis=2, keepdims=True)
    cosines = [
        (normals[:, i] * normals[:, j]).sum(axis=1) for i, j in combinations(range(dim + 1), 2)
    ]
    angles = np.degrees(np.arccos(-np.array(cosines)))
    # Bisection alone gives tetrahedra angles of up to 145 degrees.
    assert 20 < angles.min() < angles.max() < {2: 130, 3: 150}[dim]


def test_sizes_along_an_interval_change_smoothly_and_follow_refine():
    def lengths(refine):
        domain = builtin_mesh("interval", 5, upper=100, towards=[7], finest=0.01, refine=refine)
        return np.diff(np.sort(domain.mesh.geometry.x[:, 0]))

    assert np.abs(np.diff(np.log(lengths(0)))).max() < 0.11
    assert lengths(0).min() == pytest.approx(0.01, rel=0.03)
    assert lengths(1).min() == pytest.approx(0.005, rel=0.03)
    assert len(lengths(1)) == pytest.approx(2 * len(lengths(0)), abs=2)


def test_a_point_on_the_rim_keeps_the_disk_round():
    domain = builtin_mesh(
        "disk", 4, center=(5, 1), radius=2, towards=[(6.4143, 2.4143)], growth=0.5
    )
    points = simplices(domain)[0]
    vertices_at(points, [(5 + 2**0.5, 1 + 2**0.5)])
    on_rim = np.abs(np.linalg.norm(points - (5, 1), axis=1) - 2) < 1e-12
    assert on_rim.sum() == len(domain.facets("boundary")) == len(domain.facets("all"))


def test_cells_count_along_the_longest_side_or_along_each():
    for cells, right, top in ((6, 2, 6), ([3, 5], 5, 3)):
        domain = builtin_mesh("rectangle", cells, lower=(-1, 4), upper=(2, 5))
        assert (len(domain.facets("right")), len(domain.facets("top"))) == (right, top)


def test_regions_tag_shapes_and_files():
    regions = {"clay": lambda x: x[0] > 0.5, "west": lambda x: x[0] < 0.25}
    shape = builtin_mesh("square", 4, regions=regions)
    assert simplices(shape)[2][shape.cells(["clay", "west"])].sum() == pytest.approx(0.75)
    file = read_mesh(Path(__file__).parents[3] / "meshes/lshape.msh", regions=regions)
    assert simplices(file)[2][file.cells("clay")].sum() == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        ("square", {"upper": (1, 0)}, "must exceed lower"),
        ("square", {"radius": 2}, "takes lower and upper"),
        ("box", {"upper": (1, 1)}, "upper must have 3 coordinates"),
        ("disk", {"radius": -1}, "radius must be positive"),
        ("disk", {"towards": [(0, 0), (30, 0)]}, r"\[30.0, 0.0\], which lies outside"),
        ("disk", {"towards": [(0, 0), (1,)]}, "rows of equal length"),
        ("disk", {"towards": [(0, 0)], "finest": [1, 2]}, "one for each point"),
        ("disk", {"towards": [(0, 0)], "finest": 1e-14}, "too small for these coordinates"),
        ("disk", {"finest": 0.1}, "need towards"),
        ("disk", {"towards": [(0, 0)], "growth": 1.2}, "growth must be"),
        ("disk", {"towards": [(0, 0)], "growth": 1e-6, "finest": 1e-7}, "GB of memory"),
        ("square", {"towards": [(0, 0)], "cell_type": "quadrilateral"}, "made of simplices"),
        ("square", {"regions": {"clay": lambda x: x[0] > 2}}, '"clay" has no cells'),
        ("square", {"regions": {"clay": "x > 0"}}, "must be a function of x"),
        ("disk", {"regions": {"all": lambda x: x[0] > 0}}, "cannot be called 'all'"),
    ],
)
def test_bad_requests_are_named(shape, keys, message):
    with pytest.raises(InputError, match=message):
        builtin_mesh(shape, 4, **keys)
