"""Replacing a result so that, at every moment, either the earlier or the new one is whole.

The folder itself cannot be swapped: it may hold other files, or be the working directory. So the
new result is written in a subfolder, and one rename of that subfolder declares it complete. Its
files are then linked into the folder. That step needs no space, and can be repeated after a kill.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._files import flush_names, link, make_writable, partial_name
from femsesop.io.records._record import COMPLETE, result_files

_PARTIAL = ".partial-result"


@contextmanager
def replacing_result(folder: Path) -> Iterator[Path]:
    """An empty folder for a result, which replaces that in ``folder`` if the block succeeds."""
    finish_replacement(folder)
    partial = folder / _PARTIAL
    shutil.rmtree(partial, ignore_errors=True)
    make_writable(partial)
    try:
        yield partial
        _check_room(partial, folder)
        flush_names(partial)
        partial.rename(folder / COMPLETE)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    finish_replacement(folder)


def link_files(paths: Iterable[Path], source: Path, target: Path) -> None:
    """Make these files of the folder ``source`` appear in ``target`` too."""
    for path in paths:
        link(path, target / path.relative_to(source))


def finish_replacement(folder: Path) -> None:
    """Move a complete result into its folder, if one is waiting there."""
    complete = folder / COMPLETE
    if not (complete / "summary.json").is_file():
        return
    flush_names(folder)
    try:
        _publish(complete, folder)
    except (OSError, InputError) as error:
        raise InputError(
            f"cannot move the new result into {folder}: {error}. It is whole, in {complete}"
        ) from error
    flush_names(folder)
    shutil.rmtree(folder / _PARTIAL, ignore_errors=True)
    shutil.rmtree(complete.rename(folder / _PARTIAL), ignore_errors=True)


def _check_room(new: Path, folder: Path) -> None:
    """Whatever would stop the move half-way must show while the earlier result is untouched."""
    for path in _files_in(new):
        target = folder / path.relative_to(new)
        for each in (target, partial_name(target)):
            if each.is_dir():
                raise InputError(f"cannot write {target}: {each.name} is a folder")
    for parent in {path.parent.relative_to(new) for path in _files_in(new)}:
        if (folder / parent).exists():
            make_writable(folder / parent)


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("[!.]*") if path.is_file()]


def _publish(complete: Path, folder: Path) -> None:
    """The summary goes first and comes last, so a mixture of two results never passes for one."""
    for path in result_files(folder):
        new = complete / path.relative_to(folder)
        if not (new.exists() and path.exists() and new.samefile(path)):
            path.unlink()
            if path.parent != folder:
                with suppress(OSError):  # It is not empty.
                    path.parent.rmdir()
    files = sorted(_files_in(complete), key=lambda path: path.name == "summary.json")
    link_files(files, complete, folder)
