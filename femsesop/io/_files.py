"""Writing files so that neither a crash nor a full disk can damage an earlier version."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from femsesop.core._errors import InputError


def partial_name(path: Path) -> Path:
    """What a file is called until it is complete."""
    return path.with_name(f".{path.name}.partial")


@contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of ``path`` only once all of it is on the disk."""
    partial = partial_name(path)
    try:
        partial.unlink(missing_ok=True)  # A kill may have left it as a link to another file.
        with partial.open(mode, encoding=None if "b" in mode else "utf-8") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def make_writable(folder: Path) -> None:
    """Make the folder if it is missing, and prove that a file can be written in it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write in {folder}: it is a file, not a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"?")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}") from error


def link(source: Path, target: Path) -> None:
    """Give a file a second name, atomically. Where there are no hard links, it is copied."""
    if target.exists() and target.samefile(source):
        return
    target.parent.mkdir(exist_ok=True)
    partial = partial_name(target)
    partial.unlink(missing_ok=True)
    try:
        os.link(source, partial)
    except OSError:
        with source.open("rb") as original, replacing(target, "wb") as copy:
            shutil.copyfileobj(original, copy)
    else:
        partial.replace(target)


def flush_names(folder: Path) -> None:
    """Put a folder's list of names on the disk, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
