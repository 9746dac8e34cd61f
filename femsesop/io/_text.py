"""Text as editors, spreadsheets and instruments save it, and words for messages about it."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from femsesop.core._errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 are taken as Windows' superset of Latin-1.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return the first ``size`` bytes of a file, or all, with a clear error if that fails."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None


def read_text(path: Path) -> str:
    """Return a file's decoded text."""
    text = decode(read_bytes(path))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged")
    return text


def decode(data: bytes) -> str:
    """Return text, whatever its encoding, with every line end as a line feed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    if not text.isascii():
        text = text.translate(_LEGACY | {0xFEFF: ""})
    # CR CR LF is what a program writes that adds CR LF to a file in Windows' text mode.
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    return text.rstrip("\x1a")  # the DOS end-of-file mark


def quote(value: object, limit: int = 60) -> str:
    """Return a user's text in quotes, cut to a length that suits a message."""
    text = str(value).strip()
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listing(words: Iterable[str], last: str = "and", limit: int = 30) -> str:
    """Return ``a, b and c``, without repeats."""
    items = list(dict.fromkeys(words))
    if len(items) > limit:
        items[limit - 1 :] = [f"{len(items) - limit + 1} more"]
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def name_rows(noun: str, numbers: Iterable[int]) -> str:
    """Return ``line 3``, or ``lines 3, 4 and 9``. Beyond a few, the rest are counted."""
    words = [str(number) for number in numbers]
    return f"{noun}{'s' if len(words) > 1 else ''} {listing(words, limit=8)}"


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that ``word`` most likely misspells, if there is one."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest choice, or nothing."""
    match = closest(word, choices)
    return f" Did you mean {match!r}?" if match else ""
