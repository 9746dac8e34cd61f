"""The structure of an XDMF file, for the readers of meshes and of fields."""

import errno
import os
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import numbers, whole, xml_root
from femsesop.io.containers._sizes import read_dataset


class XdmfFile:
    """An XDMF file, and the arrays that it points to."""

    def __init__(self, path: Path) -> None:
        self.path, self.root = path, xml_root(path)
        if self.root.tag != "Xdmf":
            raise ValueError(f"{path.name} starts with <{self.root.tag}>")

    def grids(self, parent: Element | None = None) -> Iterator[tuple[Element, Element]]:
        """Each grid that has a topology, and that. Of a time series only the first step counts."""
        children = self.root.findall("Domain/Grid") if parent is None else parent.findall("Grid")
        if parent is not None and parent.get("CollectionType", "").lower() == "temporal":
            children = children[:1]
        for grid in children:
            if (topology := self.find(grid, "Topology")) is not None:
                yield grid, topology
            yield from self.grids(grid)

    def find(self, parent: Element, tag: str) -> Element | None:
        """The child with this tag, or the element that it refers to."""
        element = parent.find(tag)
        if element is None or "Reference" not in element.attrib:
            return element
        target = element.text if element.attrib["Reference"] == "XML" else element.get("Reference")
        return self.root.find("." + (target or "").strip().removeprefix("/Xdmf"))

    def array(self, parent: Element) -> np.ndarray:
        """The values of the element's data item."""
        item = self.find(parent, "DataItem")
        if item is None:
            raise ValueError(f"<{parent.tag}> has no data")
        storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if storage == "HDF":
            name, dataset = text.rsplit(":", 1)
            with h5py.File(self._beside(name), "r") as file:
                return read_dataset(file[dataset])
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        if storage == "BINARY":
            endian = ">" if item.get("Endian") == "Big" else "<"
            size = 1 if "char" in kind else item.get("Precision", "4")
            values = np.fromfile(
                self._beside(text),
                f"{endian}{kind[0].replace('c', 'i')}{size}",
                count=np.prod(whole(numbers(item.attrib["Dimensions"]))),
                offset=int(item.get("Seek", 0)),
            )
        else:
            values = numbers(text)
            if kind != "float" and np.abs(values).max(initial=0) < 2**53:
                values = whole(values)
        return values.reshape(whole(numbers(item.get("Dimensions", "-1"))))

    def points(self, grid: Element) -> np.ndarray | None:
        """The grid's points with three coordinates, or None if it uses those of the mesh."""
        geometry = self.find(grid, "Geometry")
        if geometry is None:
            return None
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ"):
            raise InputError(f"the geometry type {layout} is not supported; use XY or XYZ")
        points = self.array(geometry).reshape(-1, len(layout)).astype(float)
        return np.pad(points, [(0, 0), (0, 3 - len(layout))])

    def _beside(self, name: str) -> Path:
        """A data file, by its path from this file or, if both were moved, by its name alone."""
        relative = Path(name.strip().replace("\\", "/"))
        for path in (self.path.parent / relative, self.path.parent / relative.name):
            if path.is_file():
                return path
        reason = f"{os.strerror(errno.ENOENT)} (it holds the data of {self.path.name})"
        raise FileNotFoundError(errno.ENOENT, reason, str(path))
