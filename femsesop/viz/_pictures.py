"""The pictures of a result folder that Matplotlib draws."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

from femsesop.io.records._record import Record
from femsesop.viz import _figures, _panels
from femsesop.viz._contents import is_resistivity_survey, scene_unknowns
from femsesop.viz._deformed import deformed
from femsesop.viz._maps import Maps
from femsesop.viz._views import as_drawn, line_name, views
from femsesop.viz.sections._order import ANSWER, APPENDIX, BODY
from femsesop.viz.sections._parts import Picture


class Pictures:
    """Draws a record's pictures one at a time, so that two processes can share the work.

    Attributes:
        files: The names of the pictures' files: the maps, and then the curves.
    """

    def __init__(self, record: Record, folder: Path) -> None:
        record = as_drawn(record)
        self._record, self._folder = record, folder
        self._figures = {} if is_resistivity_survey(record) else _map_figures(record)
        for _, source in (*ANSWER, *BODY, *APPENDIX):
            with suppress(Exception):  # The report meets the same fault, and notes it.
                for part in source(record):
                    if isinstance(part, Picture) and part.draw:
                        self._figures[part.file.removesuffix(".png")] = part.draw
        self.files = [f"{name}.png" for name in self._figures]

    def draw(self, file: str) -> None:
        """Write one of the ``files``."""
        _figures.save(self._figures[file.removesuffix(".png")](), self._folder / file)

    def draw_coarse_surface(self) -> None:
        """Write ``surface.png`` without PyVista."""
        panels = _panels.unknown_panels(self._record, scene_unknowns(self._record)[0])
        _figures.save(Maps(self._record).surfaces(panels), self._folder / "surface.png")


def _map_figures(record: Record) -> dict[str, Callable[[], Figure]]:
    """What draws each picture of fields, by its name."""
    files: dict[str, Callable[[], Figure]] = {}
    number = 0
    for view in views(record):
        # Finding the pixels' cells takes a while, so it is done on demand and once for each grid.
        maps = cache(partial(Maps, view, line_name(record, view.fields)))
        groups = {}
        for name in view.summary["unknowns"]:
            number += 1
            suffix = f"_{number}" if number > 1 else ""
            groups[f"reconstruction{suffix}"] = _panels.reconstruction_panels(view, name)
            groups[f"uncertainty{suffix}"] = _panels.uncertainty_panels(view, name)
        # Maps and curves do not share a figure.
        sensitivities = _panels.sensitivity_panels(view)
        groups["sensitivity"] = [
            panel for panel in sensitivities if panel.on_boundary == sensitivities[0].on_boundary
        ]
        groups["shape"] = _panels.shape_panels(view)
        groups["misfit"] = _panels.data_panels(view)
        groups["state"] = _panels.state_panels(view)
        for name, panels in groups.items():
            if panels:
                files.setdefault(name, partial(_map_figure, maps, panels))
        if vectors := _panels.displacements(view):
            files.setdefault("deformed", partial(deformed, view.fields, vectors))
    return files


def _map_figure(maps: Callable[[], Maps], panels: list[_panels.Panel]) -> Figure:
    return maps().figure(panels)
