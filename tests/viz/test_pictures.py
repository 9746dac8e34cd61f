import base64
import ctypes.util
import io
import re
import shutil
import sys
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from fields_on_ranks import SHAPES, function, linear, unit_mesh
from PIL import Image
from records import TITLE, blurred, made_up

from femsesop.core._errors import InputError
from femsesop.io.fields._functions import gather_fields
from femsesop.io.records._record import write_iterate, write_record
from femsesop.viz import _raster, _render, _scene_process
from femsesop.viz._figures import compare, overview

needs_opengl = pytest.mark.skipif(
    not any(map(ctypes.util.find_library, ["EGL_mesa", "OSMesa"])), reason="needs EGL or OSMesa"
)


def coloured_share(path):
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=int)
    return (np.ptp(pixels, axis=-1) > 40).mean()


def bare(dimension):
    """A record with few pictures to draw."""
    record = made_up(dimension, cells=4, truth=False)
    del record.fields.point_data["c_sensitivity"]
    return replace(record, readings=None, summary=record.summary | {"states": []})


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_pixel_has_the_value_at_its_place(shape, degree, monkeypatch):
    monkeypatch.setattr(_raster, "_PIXELS", {2: 70, 3: 70})
    monkeypatch.setattr(_raster, "_CANDIDATES_AT_ONCE", 3000)
    domain = unit_mesh(MPI.COMM_SELF, shape)
    fields = gather_fields({"u": function(domain, ("P", degree), linear)})
    focus = np.array([0.25, 0.4, 0.5 * (fields.dimension == 3)])
    for raster in _raster.rasters(fields, focus):
        x = np.tile(focus[:, None, None], (1, 70, 70))
        x[raster.axes] = np.meshgrid(*[(np.arange(70) + 0.5) / 70] * 2)
        np.testing.assert_allclose(raster.sample(fields.arrays["u"], False), linear(x), atol=1e-10)
        for axis in raster.axes:
            corners = fields.points[fields.cells, axis]
            assert np.all(raster.sample(corners.min(axis=1), True) <= x[axis] + 1e-10)
            assert np.all(raster.sample(corners.max(axis=1), True) >= x[axis] - 1e-10)


def test_overview_shares_a_scale_and_shows_in_a_notebook():
    figure = overview(made_up())
    truth, found, error = (image.get_clim() for axes in figure.axes for image in axes.images)
    assert truth == found != error
    assert error[0] == -error[1]
    assert figure.get_suptitle() == TITLE
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"


def test_fields_on_a_line_are_curves(tmp_path):
    record = made_up(domain=mesh.create_unit_interval(MPI.COMM_SELF, 20))
    x, c = overview(record).axes[1].lines[0].get_data()
    np.testing.assert_allclose(c, blurred(np.outer([1, 0, 0], np.linspace(0, 1, 21))))
    np.testing.assert_allclose(x, np.linspace(0, 1, 21), atol=1e-14)
    write_record(tmp_path, replace(record, readings=None))
    assert _render.render(tmp_path) == []


def test_comparison_takes_any_labels_and_runs_without_a_truth(tmp_path):
    compare({TITLE: made_up(), "B": made_up(truth=False)}, tmp_path / "runs.png")
    assert coloured_share(tmp_path / "runs.png") > 0.002


@needs_opengl
def test_pictures_and_report_without_a_display(tmp_path, capfd):
    record = made_up(element=("DG", 0))
    record.electrodes = [np.array([[0.2, 0], [0.4, 0]])]
    write_record(tmp_path, record)
    for iteration, cells in enumerate([2, 8]):
        write_iterate(tmp_path, iteration, made_up(cells=cells).fields)
    assert _render.render(tmp_path, animate=True) == []
    assert capfd.readouterr() == ("", "")
    for name in ("reconstruction", "surface", "sensitivity", "state"):
        assert coloured_share(tmp_path / f"{name}.png") > 0.1
    assert Image.open(tmp_path / "iterates.gif").n_frames == 2

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    inlined = {base64.b64decode(text) for text in re.findall(r'src="[^,]*,([^"]*)"', page)}
    assert inlined == {path.read_bytes() for path in tmp_path.glob("*.[pg][ni][gf]")}
    assert len(inlined) == page.count("src=") == 7
    for text in ("&lt;script&gt;", "&lt;b&gt;τδ", "&lt;missing&gt;", "x&lt;y", "4.7 %"):
        assert text in page
    assert "<script" not in page


@needs_opengl
def test_a_volume_is_drawn_by_the_process_that_stood_by(tmp_path, monkeypatch):
    with _scene_process.standing_by():
        monkeypatch.setattr(sys, "executable", "no second process can start")
        write_record(tmp_path, bare(3))
        assert _render.render(tmp_path) == []
    assert coloured_share(tmp_path / "volume.png") > 0.05


@pytest.mark.parametrize(
    ("script", "cause"),
    [("kill -SEGV $$", r"crashed \(signal 11\)"), ("exec sleep 60", "did not finish")],
)
def test_a_broken_renderer_costs_only_a_note(tmp_path, monkeypatch, script, cause):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\nulimit -c 0\nenv > {tmp_path}/environment\n{script}\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setattr(_render, "_SECONDS", 0.2)
    monkeypatch.setenv("PMI_RANK", "0")
    write_record(tmp_path, bare(2))
    (tmp_path / "fit.png").write_text("from an earlier result")

    renderer, animation = _render.render(tmp_path, animate=True)
    assert re.search(f"{cause}.*libegl1", renderer)
    assert "no iterates" in animation
    assert coloured_share(tmp_path / "surface.png") > 0.05
    assert "libegl1" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "PMI_RANK" not in (tmp_path / "environment").read_text()
    assert not (tmp_path / "fit.png").exists()


def test_what_the_child_takes_and_does_not_draw_is_drawn_after_all(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    monkeypatch.setattr(_scene_process.Job, "take", lambda *_: False)
    write_record(tmp_path, bare(3))
    [note] = _render.render(tmp_path)
    assert "no isosurfaces" in note
    assert {path.stem for path in tmp_path.glob("*.png")} == {"reconstruction", "convergence"}


def test_a_process_that_stands_by_in_vain_is_ended(monkeypatch):
    started = []
    monkeypatch.setattr(_scene_process, "_standing_by", started)
    with _scene_process.standing_by():
        [child] = started
        assert child.is_running
    assert not child.is_running


@pytest.mark.parametrize(("offset", "size"), [(0, -0.02), (1, 1e-3), (-1234, 1)])
def test_the_fixed_margins_hold_all_lettering(offset, size):
    record = made_up(truth=False, cells=2)
    record.fields.points = offset + size * record.fields.points
    record.fields.point_data["c"] = offset + size * record.fields.point_data["c"]
    record.history["residual"] = 1.2e-10 + 1e-12 * record.history["residual"]
    figure = overview(record)
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= width and drawn.y1 <= height


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_a_window_needs_a_display(tmp_path):
    write_record(tmp_path, bare(2))
    with pytest.raises(InputError, match="no display"):
        _render.show(tmp_path)


def test_an_unknown_on_a_ring_is_drawn_over_the_angle_about_that_ring():
    record = made_up(cells=8)
    distance = np.abs(record.fields.points - 0.25).max(axis=1)
    record.fields.point_data["c_boundary"] = 1.0 * np.isclose(distance, 0.125)
    angles = overview(record).axes[1].lines[0].get_xdata()
    np.testing.assert_allclose(np.diff(angles), [45] * 7)
