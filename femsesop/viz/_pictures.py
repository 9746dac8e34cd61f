"""The pictures of a result folder that Matplotlib draws."""

from functools import cached_property
from pathlib import Path

from femsesop.io.records._record import Record
from femsesop.viz import _figures, _panels
from femsesop.viz._contents import scene_unknowns
from femsesop.viz._maps import Maps


class Pictures:
    """Draws a record's pictures one at a time, so that two processes can share the work.

    Attributes:
        files: The names of the pictures' files: the maps, and then the curves.
    """

    def __init__(self, record: Record, folder: Path) -> None:
        self._record, self._folder = record, folder
        self._panels = _map_panels(record) if record.summary["unknowns"] else {}
        self.files = [*self._panels, "convergence.png"]
        if record.readings is not None:
            self.files.append("fit.png")

    def draw(self, file: str) -> None:
        """Write one of the ``files``."""
        if file in self._panels:
            figure = self._maps.figure(self._panels[file])
        elif file == "fit.png":
            figure = _figures.fit(self._record.readings or {})
        else:
            figure = _figures.convergence(self._record)
        _figures.save(figure, self._folder / file)

    def draw_coarse_surface(self) -> None:
        """Write ``surface.png`` without PyVista."""
        panels = _panels.unknown_panels(self._record, scene_unknowns(self._record)[0])
        _figures.save(self._maps.surfaces(panels), self._folder / "surface.png")

    @cached_property
    def _maps(self) -> Maps:
        return Maps(self._record)


def _map_panels(record: Record) -> dict[str, list[_panels.Panel]]:
    """The panels of each picture of fields, by the name of its file."""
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
    groups["misfit"] = _panels.data_panels(record)
    groups["state"] = _panels.state_panels(record)
    return {f"{name}.png": panels for name, panels in groups.items() if panels}
