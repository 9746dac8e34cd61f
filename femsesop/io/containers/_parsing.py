"""Reading the bytes and numbers of mesh and field files."""

import gzip
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from femsesop.io._text import decode

_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")
_HEAD = 1024


def contents(path: Path) -> bytes:
    """The file's bytes, unpacked if it is a gzip file."""
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def plain_text(data: bytes) -> str:
    """Decoded text in which no-break spaces are ordinary ones."""
    return decode(data).replace("\xa0", " ")


def text_if_any(path: Path, mark: str) -> str | None:
    """The text of a file that may also be binary. In a text, the first lines match ``mark``."""
    data = contents(path)
    head = plain_text(data[:_HEAD])
    return plain_text(data) if "\0" not in head and re.search(mark, head, re.I | re.M) else None


def xml_root(path: Path) -> ElementTree.Element:
    """The root element of an XML file."""
    return ElementTree.fromstring(plain_text(contents(path)).lstrip())


def numbers(text: str) -> np.ndarray:
    """The numbers in a text that holds nothing else but white space."""
    if not text or text.isspace():
        return np.empty(0)
    try:
        return np.fromstring(text.translate(_FORTRAN_EXPONENT), sep=" ")
    except ValueError:
        word = re.search(r"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?(?!\S))\S+", text)
        raise ValueError(f"{word[0][:40] if word else text[:40]!r} is not a number") from None


def whole(values: np.ndarray) -> np.ndarray:
    """The values as integers, which they must be."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2**53) | (values != np.floor(values))
        if wrong.any():
            raise ValueError(f"{values[wrong][0]} stands where a whole number belongs")
    return values.astype(np.int64, copy=False)
