"""The columns of a table that give each reading's source."""

import re
from dataclasses import replace

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote
from femsesop.io.tables._cells import Label
from femsesop.io.tables._table import Table

_ROLES = {
    "sources": {"source", "src", "s", "tx", "transmitter", "emitter"},
    "directions": {"direction", "dir"},
    "receivers": {"receiver", "rec", "rx"},
}


def split_sources(table: Table, dimension: int) -> tuple[Table, dict[str, list[int]]]:
    """The columns of "sources" or "directions", and the table with their headings hidden.

    Headings such as ``receiver_x`` become the plain coordinates.
    """
    labels, found = list(table.labels), {}
    for role, words in _ROLES.items():
        columns = [_column(table, words, axis) for axis in "xyz"[:dimension]]
        if not (present := [k for k in columns if k is not None]):
            continue
        if len(present) < dimension:
            headings = listing(quote(table.labels[k].text) for k in present)
            raise InputError(
                f"{table.source}: the mesh is {dimension}D, so {headings} is not enough"
            )
        for k, axis in zip(present, "xyz", strict=False):
            plain = labels[k]._replace(text=axis, name=axis)
            labels[k] = plain if role == "receivers" else Label.parse("")
        found[role] = present
    placed = [table.labels[k] for role in ("sources", "receivers") for k in found.get(role, ())]
    placed += [each for each in table.labels if placed and each.name.lower() in ("x", "y", "z")]
    if len({each.unit for each in placed if each.unit}) > 1:
        raise InputError(f"{table.source}: give the sources and the sensors in the same unit")
    found.pop("receivers", None)
    return replace(table, labels=labels), found


def _column(table: Table, words: set[str], axis: str) -> int | None:
    names = {joined for word in words for joined in (word + axis, axis + word)}
    matches = [
        k for k, each in enumerate(table.labels) if re.sub(r"[\W_]", "", each.name.lower()) in names
    ]
    if len(matches) > 1:
        headings = listing(quote(table.labels[k].text) for k in matches)
        raise InputError(f"{table.source}: {headings} mean the same. Keep one")
    return matches[0] if matches else None
