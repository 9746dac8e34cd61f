"""The commands that need neither DOLFINx nor MPI."""

import shlex
from pathlib import Path
from typing import Any

from femsesop.core._errors import InputError
from femsesop.io._files import make_writable, replacing


def init(folder: Path, overwrite: bool) -> int:
    """``femsesop init``."""
    path = folder / "case.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another folder, or add --overwrite")
    make_writable(folder)
    with replacing(path, "wb") as file:
        file.write(Path(__file__).with_name("template.toml").read_bytes())
    print(f"Wrote {path}. Run it with: femsesop solve {shlex.quote(str(path))}")
    return 0


def compare(folders: list[Path], by: Any) -> int:
    """``femsesop compare``."""
    from femsesop.io.records._comparison import ranked
    from femsesop.io.records._summary import read_summary

    print(ranked({str(each): read_summary(each).get("likelihood") for each in folders}, by))
    return 0


def plot(folder: Path, show: bool) -> int:
    """``femsesop plot``."""
    from femsesop.io.records._record import (
        iterate_files,
        list_iterates,
        read_record,
        record_files,
    )
    from femsesop.io.records._replacement import finish_replacement, link_files, replacing_result
    from femsesop.viz import _render

    if show:
        _render.show(folder)
        return 0
    finish_replacement(folder)
    fields = read_record(folder).summary.get("fields")
    make_writable(folder)
    with replacing_result(folder) as new:
        numbers = [*record_files(folder), *iterate_files(folder)]
        link_files([*numbers, *([folder / fields] if fields else [])], folder, new)
        for note in _render.render(new, animate=bool(list_iterates(new)), must_write=True):
            print(f"Note: {note}".replace(str(new), str(folder)))
        if not (new / "report.html").exists():
            raise InputError(f"{folder}: the report could not be written")
    print(f"Report: {folder / 'report.html'}")
    return 0
