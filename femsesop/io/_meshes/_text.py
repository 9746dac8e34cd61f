"""Reading the bytes and numbers of mesh files."""

import codecs
import gzip
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


def contents(path: Path) -> bytes:
    """The file's bytes, unpacked if it is a gzip file."""
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Latin-1, with any line ends, as a string of plain lines."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def xml_root(path: Path) -> ElementTree.Element:
    """The root element of an XML file."""
    return ElementTree.fromstring(decode(contents(path)).lstrip())


def numbers(text: str) -> np.ndarray:
    """The numbers in a text that holds nothing else but white space."""
    if not text or text.isspace():
        return np.empty(0)
    try:
        return np.fromstring(text.translate(_FORTRAN_EXPONENT), sep=" ")
    except ValueError:
        word = re.search(r"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?(?!\S))\S+", text)
        raise ValueError(f"{word[0][:40] if word else text[:40]!r} is not a number") from None
