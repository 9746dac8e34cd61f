"""The archive of notebooks, as a reader of the manual unpacks and runs it."""

import ast
import zipfile
from pathlib import Path

import nbformat
import pytest
from _ext.catalogue import PICTURES, demos
from _ext.gallery import write_archive
from IPython.core.inputtransformer2 import TransformerManager
from nbclient import NotebookClient


@pytest.fixture
def folder():
    write_archive(Path("all.zip"))
    with zipfile.ZipFile("all.zip") as archive:
        archive.extractall()
    return Path("all/demos")


def test_every_demo_has_a_small_picture_and_every_picture_a_demo():
    assert set(PICTURES.iterdir()) == {demo.picture for demo in demos()}
    assert max(demo.picture.stat().st_size for demo in demos()) < 50_000


def test_every_cell_of_every_notebook_is_whole(folder):
    for demo in demos():
        notebook = nbformat.read(folder / f"{demo.name}.ipynb", as_version=4)
        nbformat.validate(notebook)
        for cell in notebook.cells[1:]:
            assert ast.parse(TransformerManager().transform_cell(cell.source)).body, demo.name


def test_a_notebook_runs_and_shows_its_picture(folder):
    notebook = nbformat.read(folder / "corrosion.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}}).execute()
    *_, run, show = notebook.cells
    assert any("converged" in output.get("text", "") for output in run.outputs)
    assert sum("image/png" in output.get("data", {}) for output in show.outputs) == 1
