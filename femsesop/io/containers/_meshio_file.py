"""The formats that meshio reads for us, and the guards that its readers need."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import meshio
import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._grid import Grid
from femsesop.io.containers._parsing import contents, plain_text, text_if_any
from femsesop.io.containers._sizes import check_datasets

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
_IN_HDF5 = ("med", "h5m", "hmf", "cgns")
_TEXT = ("nastran", "su2", "obj", "off", "tecplot", "avsucd", "permas", "wkt", "mdpa")
# These may be text or binary. The mark of their text:
_MAYBE_TEXT = {"stl": r"^\s*facet\s", "ply": r"^format\s+ascii"}
# Their readers take an open file, in this mode. The others insist on a name.
_MODES = dict.fromkeys(_TEXT, "r") | dict.fromkeys(["ansys", "ply", "mdpa"], "rb")
# A sound reader meets the end of its file a few times at most.
_READS_AT_THE_END = 100


class _Finite(io.FileIO):
    """A file that stops a reader which waits for more at its end, as several do for ever."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads += count == 0
        if self._empty_reads > _READS_AT_THE_END:
            raise EOFError("it ends too early")
        return count


def read_meshio(path: Path, kind: str, text: str | None = None) -> meshio.Mesh:
    """Read a file in the format that meshio calls ``kind``, or else ``text`` in that format."""
    if kind in _IN_HDF5:
        check_datasets(path)
    if text is None and kind in _TEXT:
        text = plain_text(contents(path)).lstrip() + "\n"
    if kind in _MAYBE_TEXT and (text := text_if_any(path, _MAYBE_TEXT[kind])):
        text = "".join(f"{line}\n" for line in text.split("\n") if line.strip())
        if kind == "stl" and "endsolid" not in text[text.rfind("endfacet") :]:
            raise EOFError("it ends too early")
    # Unlike meshio.read, a format's own reader raises its errors instead of ending the process.
    reader = import_module(f"meshio.{kind}").read
    with (
        _source(path, text, _MODES.get(kind)) as source,
        redirect_stderr(io.StringIO()) as printed,
        warnings.catch_warnings(action="ignore"),
    ):
        mesh = reader(source)
    if "End-of-file" in printed.getvalue():
        raise ValueError("it has no End keyword")
    return mesh


def as_grid(mesh: meshio.Mesh) -> Grid:
    """The mesh's cells in one numbering, with the arrays that cover them all."""
    blocks, count = [], 0
    for block in mesh.cells:
        kind = block.type.rstrip("0123456789")
        if kind not in _SHAPES:
            raise InputError(f"it has cells of type {block.type}, which is not supported")
        blocks.append((_SHAPES[kind], block.data, count + np.arange(len(block))))
        count += len(block)
    cell_data = {
        name: np.concatenate(parts)
        for name, parts in mesh.cell_data.items()
        if parts and all(np.ndim(part) for part in parts)
    }
    return Grid(np.asarray(mesh.points, dtype=float), blocks, dict(mesh.point_data), cell_data)


@contextmanager
def _source(path: Path, text: str | None, mode: str | None) -> Iterator[str | IO]:
    """What a reader takes. Text goes to a file too, since NumPy reads from nothing else."""
    if text is None and mode is None:
        yield str(path)
    elif text is None:
        with io.BufferedReader(_Finite(path)) as stream:
            yield stream if mode == "rb" else io.TextIOWrapper(stream, "utf-8")
    else:
        with tempfile.NamedTemporaryFile() as copy:
            copy.write(text.encode())
            copy.flush()
            with _source(Path(copy.name), None, mode) as source:
                yield source
