"""Slices through a body with flat faces inside its bounding box: a step."""

from dataclasses import replace
from unittest.mock import Mock

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from records import made_up

from femsesop.viz import _raster
from femsesop.viz._contents import sensors, slice_position

CELLS = 4


def step(shape, peak, roughness):
    """The unit cube without x, z > 1/2, with its nodes shaken and a peak at one of them."""
    cube = mesh.create_unit_cube(MPI.COMM_SELF, *[CELLS] * 3, mesh.CellType[shape])
    record = made_up(domain=cube, dimension=3, truth=False)
    fields = record.fields
    x, _, z = fields.points[fields.cells].mean(axis=1).T
    noise = np.random.default_rng(0).uniform(-roughness, roughness, fields.points.shape)
    values = 1.0 * np.isclose(fields.points, peak).all(axis=1)
    cells = fields.cells[(x < 0.5) | (z < 0.5)]
    grid = replace(fields, points=fields.points + noise, cells=cells, point_data={"c": values})
    return replace(record, grids=[grid])


def areas(position):
    """Of the step's sections across z, y and x."""
    return [1 if position[2] < 0.5 else 0.5, 0.75, 1 if position[0] < 0.5 else 0.5]


# On the tread, on the riser, in the edge between them, level with the tread, and in a corner.
PEAKS = [(0.75, 0.5, 0.5), (0.5, 0.25, 0.75), (0.5, 0.5, 0.5), (0.25, 0.5, 0.5), (1, 0, 0.5)]


@pytest.mark.parametrize("roughness", [1e-16, 1e-4])
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_slices_are_whole_wherever_the_peak_is(shape, roughness, monkeypatch):
    monkeypatch.setattr(_raster, "_PIXELS", {3: 64})
    for peak in PEAKS:
        record = step(shape, peak, roughness)
        position = slice_position(record)
        assert np.abs(position - peak).max() < 0.3 / CELLS
        rasters = _raster.rasters(record.fields, position)
        assert [np.mean(raster.cell >= 0) for raster in rasters] == areas(position)
        for raster in rasters:
            assert np.nanmax(raster.sample(record.fields.arrays["c"], False)) > 0.6


@pytest.mark.filterwarnings("ignore:The default value of `algorithm`")
@pytest.mark.parametrize("peak", PEAKS)
def test_pyvistas_slices_are_whole_too(peak, monkeypatch):
    from femsesop.viz import _scenes

    found, record = [], step("tetrahedron", peak, 1e-4)
    monkeypatch.setattr(_scenes, "_add", lambda _, planes, *__, **___: found.append(planes.area))
    view, panels = _scenes.Scenes(record).rows[0]
    view(Mock(), panels[0])
    assert found == [pytest.approx(sum(areas(slice_position(record))), rel=1e-3)]


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_slices_pass_through_the_inclusion(element):
    record = made_up(3, cells=10, element=element)
    tolerance = 0.025 if element == ("P", 1) else 0.1
    np.testing.assert_allclose(slice_position(record), [0.3, 0.6, 0.6], atol=tolerance)
    assert len(sensors(record)) == 30
