"""The [mesh] section, and the coarser and finer relatives of its mesh."""

import meshio
import numpy as np
import pytest
from case.cases import write_case

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.case.translation._mesh import build_domain, coarse_levels

GRADED = """[mesh]
shape = "disk"
cells = 8
radius = 100
towards = [[0, 0], [3, 1]]
growth = 0.4
[mesh.regions]
clay = "x > 50"
"""


def test_relatives_of_a_graded_mesh_keep_its_points_and_regions(tmp_path):
    section = read_case(write_case(tmp_path, mesh=GRADED)).mesh
    domains = [build_domain(section, level) for level in (-1, 0, 1)]
    counts = np.array([len(domain.cells()) for domain in domains])
    assert counts[1:] / counts[:-1] == pytest.approx(4, rel=0.25)
    for domain in domains:
        assert [3, 1, 0] in domain.mesh.geometry.x.tolist()
        assert 0 < len(domain.cells("clay")) < len(domain.cells()) / 4


def test_no_coarser_mesh_loses_a_region(tmp_path):
    for width, levels in ((0.1, [-2]), (0.003, [])):
        mesh = f'[mesh]\nshape = "square"\ncells = 160\nregions.seam = "x < {width}"'
        assert coarse_levels(read_case(write_case(tmp_path, mesh=mesh)).mesh, 161**2, 2) == levels


def test_a_data_mesh_that_is_too_small_is_named(tmp_path):
    points = np.array([[0.0, 0, 0], [0.3, 0, 0], [0, 0.3, 0]])
    meshio.Mesh(points, {"triangle": [[0, 1, 2]]}, {"u": np.ones(3)}).write(tmp_path / "small.vtk")
    with pytest.raises(fs.InputError, match=r"small\.vtk is too small"):
        assemble(read_case(write_case(tmp_path, data='+file = "small.vtk"')))
