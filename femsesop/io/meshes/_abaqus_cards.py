"""The syntax of Abaqus input files: keyword lines with parameters, and their data lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import contents, plain_text

_MAX_INCLUDE_DEPTH = 10


class Card(NamedTuple):
    """A keyword and the names of its parameters, in lower case without spaces, and its data."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]

    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line."""
        return (_fields(line.rstrip(", \t")) for line in self.lines)


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, and of the files that it includes."""
    cards: list[Card] = []
    _extend(cards, path, path.parent, 0)
    return cards


def _extend(cards: list[Card], path: Path, folder: Path, depth: int) -> None:
    if depth > _MAX_INCLUDE_DEPTH:
        raise InputError(f"{path.name} includes itself")
    stripped = map(str.strip, plain_text(contents(path)).split("\n"))
    lines = (line for line in stripped if line.strip(", \t") and not line.startswith("**"))
    head = None
    for line in lines:
        if line.startswith("*"):
            head = line[1:]
        elif head and head.endswith(",") and "=" in line:
            head += line
            cards.pop()
        else:
            head = None
            if cards:
                cards[-1].lines.append(line)
            continue
        keyword, *options = _fields(head)
        pairs = (option.partition("=") for option in options)
        card = Card(_plain(keyword), {_plain(k): v.strip() for k, _, v in pairs}, [])
        if card.keyword != "include":
            cards.append(card)
        if "input" in card.parameters and card.keyword in ("include", "node", "element"):
            head = None
            _extend(cards, folder / card.parameters["input"].replace("\\", "/"), folder, depth + 1)


def _fields(line: str) -> list[str]:
    fields = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [field.replace('"', "").strip() for field in fields]


def _plain(word: str) -> str:
    return "".join(word.lower().split())
