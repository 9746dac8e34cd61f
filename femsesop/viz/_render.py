"""Draw a result folder, with PyVista in a child process that cannot take the caller down."""

import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io.records._record import Record, drawn_files, read_record
from femsesop.viz import _figures, _panels
from femsesop.viz._animation import write_animation
from femsesop.viz._maps import Maps
from femsesop.viz._report import write_report

# The time-out: this many seconds, and as many again for every million cells.
_SECONDS = 60.0
# With these, an MPI library in the child would take it for one of the job's ranks.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")
_OPENGL_ADVICE = (
    "Without a display it needs EGL or OSMesa (Debian, Ubuntu: apt install libegl1 "
    "libgl1-mesa-dri; Fedora: dnf install mesa-libEGL mesa-dri-drivers)."
)


def render(folder: str | Path, *, animate: bool = False) -> list[str]:
    """Draw a result folder's pictures and write its ``report.html``.

    Args:
        folder: A result folder.
        animate: Whether to make a GIF of the stored iterates as well.

    Returns:
        Notes for the user on whatever could not be drawn, and why.
    """
    folder = Path(folder)
    record = read_record(folder)
    notes: list[str] = []
    with _noting(notes, "Earlier pictures could not be removed"):
        for path in drawn_files(folder):
            path.unlink()
    if record.summary["unknowns"]:
        _draw_all(record, folder, notes)
    else:
        _draw_curves(record, folder, notes)
    if animate:
        with _noting(notes, "There is no animation"):
            write_animation(record, folder, folder / "iterates.gif")
    with _noting(notes, "There is no report"):
        write_report(record, folder, notes)
    return notes


def show(folder: str | Path) -> None:
    """Open a result in an interactive window, and return when that is closed."""
    advice = "Look at report.html instead, or open fields.vtu in ParaView."
    if not _panels.scene_unknowns(read_record(folder)):
        raise InputError(f"a window shows unknowns that fill an area or a volume. {advice}")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(
            f"cannot open a window: there is no display (DISPLAY is not set). {advice}"
        )
    if fault := _run_scenes("show", Path(folder), None):
        raise InputError(f"cannot open a window: PyVista {fault}. {advice}")


@contextmanager
def _noting(notes: list[str], what: str) -> Iterator[None]:
    """The numbers are already saved, so no fault in a picture is worth ending the run for."""
    try:
        yield
    except Exception as error:
        notes.append(f"{what}: {error if isinstance(error, InputError) else repr(error)}")


def _draw_all(record: Record, folder: Path, notes: list[str]) -> None:
    names, is_plane = _panels.scene_unknowns(record), record.fields.dimension == 2
    with ThreadPoolExecutor(1) as pool:
        timeout = _SECONDS * (1 + len(record.fields.cells) / 1e6)
        scenes = pool.submit(_run_scenes, "draw", folder, timeout) if names else None
        _draw_curves(record, folder, notes)
        with _noting(notes, "The fields could not be drawn"):
            maps = Maps(record)
            _draw_maps(record, maps, folder)
            if fault := scenes and scenes.result():
                loss = "the surfaces are coarse" if is_plane else "there are no isosurfaces"
                notes.append(f"PyVista {fault}, so {loss}. {_OPENGL_ADVICE}")
            if fault and is_plane:
                panels = _panels.unknown_panels(record, names[0])
                _figures.save(maps.surfaces(panels), folder / "surface.png")


def _draw_curves(record: Record, folder: Path, notes: list[str]) -> None:
    with _noting(notes, "The convergence could not be drawn"):
        _figures.save(_figures.convergence(record), folder / "convergence.png")
    if record.readings:
        with _noting(notes, "The data fit could not be drawn"):
            _figures.save(_figures.fit(record.readings), folder / "fit.png")


def _draw_maps(record: Record, maps: Maps, folder: Path) -> None:
    groups = {
        "reconstruction" + (f"_{i + 1}" if i else ""): _panels.unknown_panels(record, name)
        for i, name in enumerate(record.summary["unknowns"])
    }
    # Maps and curves do not share a figure.
    groups["sensitivity"] = [
        panel
        for panel in _panels.sensitivity_panels(record)
        if panel.on_boundary == groups["reconstruction"][0].on_boundary
    ]
    groups["state"] = _panels.state_panels(record)
    groups["misfit"] = _panels.data_panels(record)
    for name, panels in groups.items():
        if panels:
            _figures.save(maps.figure(panels), folder / f"{name}.png")


def _run_scenes(action: str, folder: Path, timeout: float | None) -> str | None:
    """Run the PyVista program, and return what went wrong with it, if anything."""
    # -P keeps a user's own numpy.py or the like, in the working directory, from being imported.
    command = [sys.executable, "-P", "-m", "femsesop.viz._scenes", action, str(folder)]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    try:
        child = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=timeout
        )
    except subprocess.TimeoutExpired:
        return f"did not finish within {timeout:.0f} s"
    except OSError as error:
        return f"could not be started ({error})"
    if child.returncode < 0:
        return f"crashed (signal {-child.returncode})"
    if child.returncode > 0:
        last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"failed ({last_line})"
    return None
