"""Draw a result folder: with Matplotlib here, and meanwhile with PyVista in a child process.

The modules that need Matplotlib are imported late, so that the child works while it loads.
"""

import os
import sys
from contextlib import closing
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._files import make_writable
from femsesop.io.records._record import Record, drawn_files, read_record
from femsesop.viz._contents import is_resistivity_survey, scene_unknowns
from femsesop.viz._faults import Faults, WriteError
from femsesop.viz._scene_process import SceneProcess, drawing_process

# The time-out: this many seconds, and as many again for every million cells.
_SECONDS = 60.0
_OPENGL_ADVICE = (
    "Without a display it needs EGL or OSMesa (Debian, Ubuntu: apt install libegl1 "
    "libgl1-mesa-dri; Fedora: dnf install mesa-libEGL mesa-dri-drivers)."
)


def render(folder: str | Path, *, animate: bool = False, must_write: bool = False) -> list[str]:
    """Draw a result folder's pictures and write its ``report.html``.

    Args:
        folder: A result folder.
        animate: Whether to make a GIF of the stored iterates as well.
        must_write: Whether a file that cannot be written is an ``InputError``, and not a note.

    Returns:
        Notes for the user on whatever could not be drawn, and why.
    """
    folder = Path(folder)
    record = read_record(folder)
    if must_write:
        make_writable(folder)
    faults = Faults(must_write)
    for path in drawn_files(folder):
        with faults.noted("An earlier picture remains"):
            _remove(path)
    with faults.noted("The pictures could not be drawn"):
        if scene_unknowns(record) and not is_resistivity_survey(record):
            with closing(drawing_process()) as child:
                _draw_together(record, folder, child, faults)
        else:
            _draw_alone(record, folder, faults)
    from femsesop.viz._animation import write_animation
    from femsesop.viz._report import write_report

    if animate:
        with faults.noted("There is no animation"):
            write_animation(record, folder, folder / "iterates.gif")
    with faults.noted("There is no report"):
        write_report(record, folder, faults.notes)
    return faults.notes


def show(folder: str | Path) -> None:
    """Open a result in an interactive window, and return when that is closed."""
    advice = "Look at report.html instead, or open fields.vtu in ParaView."
    if not scene_unknowns(read_record(folder)):
        raise InputError(f"a window shows unknowns that fill an area or a volume. {advice}")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(
            f"cannot open a window: there is no display (DISPLAY is not set). {advice}"
        )
    with closing(SceneProcess("show")) as window:
        window.begin(Path(folder))
        if failure := window.wait(None):
            raise InputError(f"cannot open a window: PyVista {failure.cause}. {advice}")


def _remove(path: Path) -> None:
    try:
        path.unlink()
    except OSError as error:
        raise WriteError(f"cannot replace {path}: {error.strerror}") from error


def _draw_alone(record: Record, folder: Path, faults: Faults) -> None:
    from femsesop.viz._pictures import Pictures

    pictures = Pictures(record, folder)
    for file in pictures.files:
        with faults.noted(f"There is no {file}"):
            pictures.draw(file)


def _draw_together(record: Record, folder: Path, child: SceneProcess, faults: Faults) -> None:
    """The child draws the scene, and then those of Matplotlib's pictures that are still to do."""
    job = child.begin(folder)
    from femsesop.viz._pictures import Pictures

    pictures, left_to_child = Pictures(record, folder), []
    for file in pictures.files:
        if not job.take(file):
            left_to_child.append(file)
            continue
        with faults.noted(f"There is no {file}"):
            pictures.draw(file)
    failure = child.wait(_SECONDS * (1 + len(record.fields.cells) / 1e6))
    for file in left_to_child:
        if not (folder / file).is_file():
            with faults.noted(f"There is no {file}"):
                pictures.draw(file)
    if failure is None:
        return
    with faults.noted("There is no picture in perspective"):
        if failure.in_writing:
            raise WriteError(failure.cause)
        is_plane = record.fields.dimension == 2
        loss = "the surfaces are coarse" if is_plane else "there are no isosurfaces"
        faults.notes.append(f"PyVista {failure.cause}, so {loss}. {_OPENGL_ADVICE}")
        if is_plane:
            pictures.draw_coarse_surface()
