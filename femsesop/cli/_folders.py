"""The commands that need neither DOLFINx nor MPI."""

import shlex
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._files import make_writable


def init(folder: Path, overwrite: bool) -> int:
    """``femsesop init``."""
    path = folder / "case.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another folder, or add --overwrite")
    make_writable(folder)
    path.write_bytes(Path(__file__).with_name("template.toml").read_bytes())
    print(f"Wrote {path}. Run it with: femsesop solve {shlex.quote(str(path))}")
    return 0


def plot(folder: Path, show: bool) -> int:
    """``femsesop plot``."""
    from femsesop.io.records._record import list_iterates
    from femsesop.viz import _render

    if show:
        _render.show(folder)
        return 0
    for note in _render.render(folder, animate=bool(list_iterates(folder)), must_write=True):
        print(f"Note: {note}")
    if not (folder / "report.html").exists():
        raise InputError(f"{folder}: the report could not be written")
    print(f"Report: {folder / 'report.html'}")
    return 0
