"""The iterates as a GIF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from femsesop.core._errors import InputError
from femsesop.io.fields._field_files import read_fields
from femsesop.io.records._record import Record, list_iterates
from femsesop.viz._contents import scalar, where_sought
from femsesop.viz._faults import writing
from femsesop.viz._figures import pixels
from femsesop.viz._maps import Maps
from femsesop.viz._panels import unknown_panels
from femsesop.viz._views import as_drawn, line_name

_MOST_FRAMES = 40
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 300, 2000


def write_animation(record: Record, folder: Path, path: Path) -> None:
    """Show the first unknown through the stored iterates, in the colours of the result."""
    series = list(list_iterates(folder).items())
    if not series:
        raise InputError("the run stored no iterates")
    if not record.summary["unknowns"]:
        raise InputError("no unknown is a field")
    record, name = as_drawn(record), record.summary["unknowns"][0]
    [final] = [panel for panel in unknown_panels(record, name) if panel.marked]
    maps = Maps(record, line_name(record, record.fields))
    frames: list[Image.Image] = []
    for index in np.unique(np.linspace(0, len(series) - 1, _MOST_FRAMES).round().astype(int)):
        iteration, file = series[index]
        fields = where_sought(read_fields(file).without_padding(), name)
        if name not in fields.arrays:
            raise InputError(f"{file} has no array '{name}'")
        # Resuming on other ranks changes the numbering within a series.
        if not np.array_equal(fields.points, maps.fields.points):
            maps.use(fields)
        title = f"{name}, iteration {iteration}"
        values, on_cells = scalar(fields, name), name in fields.cell_data
        figure = maps.figure([replace(final, title=title, values=values, on_cells=on_cells)])
        figure.set_dpi(100)
        frames.append(pixels(figure))
    durations = [_FRAME_MILLISECONDS] * (len(frames) - 1) + [_LAST_FRAME_MILLISECONDS]
    with writing(path) as gif:
        frames[0].save(
            gif, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )
