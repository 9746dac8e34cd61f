"""VTK's XML format for unstructured grids.

VTK's own reader trusts the types and the block sizes in a file, and a damaged one crashes the
process. So the arrays are decoded here.
"""

import base64
import lzma
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from femsesop.io.containers._grid import VtkArrays
from femsesop.io.containers._parsing import numbers, plain_text, whole, xml_root
from femsesop.io.containers._sizes import MOST_COMPRESSION, check_announced

_NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_OTHER_TYPES = ("String", "Bit")


def read_pieces(path: Path) -> list[VtkArrays]:
    """The pieces of a .vtu file, or of the files that a .pvtu file lists."""
    files = [path]
    if path.suffix.lower() == ".pvtu":
        files = [path.parent / piece.attrib["Source"] for piece in xml_root(path).iter("Piece")]
    return [piece for file in files for piece in _VtuFile(file).pieces()]


class _VtuFile:
    def __init__(self, path: Path) -> None:
        # Appended data may be raw bytes, which are no XML.
        xml, is_appended, rest = path.read_bytes().partition(b"<AppendedData")
        text = plain_text(xml).lstrip() + "</VTKFile>" * bool(is_appended)
        self._path, self._root = path, ElementTree.fromstring(text)
        tag, _, body = rest.partition(b"_")
        self._is_raw, self._appended = b"raw" in tag, body.rsplit(b"</AppendedData", 1)[0]
        self._order = ">" if self._root.get("byte_order") == "BigEndian" else "<"
        self._header = self._type(self._root.get("header_type", "UInt32"))
        self._compressor = self._root.get("compressor")
        offsets = (each.get("offset") for each in self._root.iter())
        self._offsets = {int(each) for each in offsets if each is not None}

    def pieces(self) -> list[VtkArrays]:
        if (grid := self._root.find("UnstructuredGrid")) is None:
            raise ValueError("it holds no unstructured grid")
        return [self._piece(each) for each in grid.findall("Piece")]

    def _piece(self, piece: ElementTree.Element) -> VtkArrays:
        points, cells = (int(piece.attrib[f"NumberOf{what}"]) for what in ("Points", "Cells"))
        places = np.empty((0, 3))
        if points:
            if (array := piece.find("Points/*")) is None:
                raise ValueError("it has no points")
            places = self._array(array, points).astype(float)
            if places.shape[1:] != (3,):
                raise ValueError("its points do not have three coordinates")
        named = {each.get("Name"): each for each in piece.findall("Cells/*")}

        def indices(name: str, count: int) -> np.ndarray:
            return whole(self._array(named[name], count)).ravel() if count else np.empty(0, int)

        offsets = np.r_[0, indices("offsets", cells)]
        if (np.diff(offsets) < 0).any():
            raise ValueError("the offsets of its cells do not rise")
        nodes, types = indices("connectivity", int(offsets[-1])), indices("types", cells)
        point_data, cell_data = (
            {
                each.get("Name", ""): self._array(each, rows)
                for each in piece.findall(f"{section}/*")
                if rows and each.get("type") not in _OTHER_TYPES
            }
            for section, rows in (("PointData", points), ("CellData", cells))
        )
        return VtkArrays(places, nodes, np.diff(offsets), types, point_data, cell_data)

    def _array(self, element: ElementTree.Element, rows: int) -> np.ndarray:
        name, kind = element.get("Name", "Points"), self._type(element.attrib["type"])
        width = int(element.get("NumberOfComponents") or 1)
        if rows < 0 or width < 1:
            raise ValueError(f"it announces a negative size, or no components, for '{name}'")
        count, compression = rows * width, MOST_COMPRESSION if self._compressor else 1
        check_announced(self._path, count, f"values in '{name}'", compression)
        # The values may follow other elements, which hold ranges and the like.
        text = "".join(filter(None, [element.text, *(child.tail for child in element)]))
        if element.attrib["format"] == "ascii":
            values = numbers(text) if kind.kind == "f" else whole(numbers(text))
        else:
            data = self._appended_at(element) if "offset" in element.attrib else _decoded(text)
            values = np.frombuffer(self._unpacked(data, count * kind.itemsize), kind)
        if values.size != count:
            raise ValueError(f"it announces {count:,} values in '{name}', but has {values.size:,}")
        return values.astype(kind.newbyteorder("=")).reshape((rows, width)[: 1 + (width > 1)])

    def _type(self, name: str) -> np.dtype:
        if not _NUMBER_TYPE.fullmatch(name):
            raise ValueError(f"{name!r} is no type of numbers")
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def _appended_at(self, element: ElementTree.Element) -> bytes:
        start = int(element.attrib["offset"])
        data = self._appended[start : min((k for k in self._offsets if k > start), default=None)]
        return data if self._is_raw else _decoded(data.decode())

    def _unpacked(self, data: bytes, expected: int) -> bytes:
        """An array's bytes. Its header has their number, or the sizes of compressed blocks."""
        word = self._header.itemsize
        first = int(np.frombuffer(data, self._header, 1)[0])
        if not self._compressor:
            return data[word : word + first]
        if not 0 <= word * (3 + first) <= len(data):
            raise ValueError(f"it announces {first:,} compressed blocks, which it does not have")
        _, full, last, *packed = whole(np.frombuffer(data, self._header, 3 + first)).tolist()
        sizes = [*[full] * (first - 1), last or full][:first]
        if sum(sizes) != expected or min(sizes, default=1) < 1:
            raise ValueError(f"it announces {expected:,} bytes in an array of {sum(sizes):,}")
        blocks, start = [], word * (3 + first)
        for size, length in zip(sizes, packed, strict=True):
            blocks.append(_decompressed(self._compressor, data[start : start + length], size))
            start += length
        return b"".join(blocks)


def _decoded(text: str) -> bytes:
    """Base64, in which a header may be padded on its own."""
    parts = re.findall("[^=]+=*", "".join(text.split()))
    return b"".join(base64.b64decode(part, validate=True) for part in parts)


def _decompressed(compressor: str, block: bytes, size: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        from vtkmodules.vtkIOCore import vtkLZ4DataCompressor

        result = bytearray(size)
        return bytes(result[: vtkLZ4DataCompressor().Uncompress(block, len(block), result, size)])
    makers = {
        "vtkZLibDataCompressor": zlib.decompressobj,
        "vtkLZMADataCompressor": lzma.LZMADecompressor,
    }
    if compressor not in makers:
        raise ValueError(f"the compressor {compressor!r} is not known")
    decompressor = makers[compressor]()  # type: ignore[operator]
    result = decompressor.decompress(block, size + 1)
    if not decompressor.eof:  # Only then has its checksum been compared.
        raise ValueError("a compressed block does not end")
    return bytes(result)
