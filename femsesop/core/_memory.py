"""Refusing a size that a user has stated, before any memory is set aside for it."""

import os
from contextlib import suppress
from pathlib import Path

from femsesop.core._errors import InputError

# What a run needs for each reading, with its place, its time and its row in the result.
_BYTES_PER_READING = 500


def check_memory(what: str, needed: int, remedy: str, memory: int | None = None) -> None:
    """Refuse what needs more bytes than there are.

    Args:
        what: The subject of the message, with its size.
        needed: Its bytes.
        remedy: A sentence that names the keys to change.
        memory: The bytes that are available. The default is this machine's.
    """
    memory = machine_memory() if memory is None else memory
    if needed > memory:
        amount = f"about {needed / 1e9:,.1f} GB" if needed < 10**24 else "over 1e15 GB"
        raise InputError(
            f"{what} needs {amount} of memory, and there are {memory / 1e9:,.1f} GB. {remedy}"
        )


def check_reading_count(count: int, remedy: str) -> None:
    """Refuse more readings than fit in the memory."""
    check_memory(f"a run with {count:,} readings", _BYTES_PER_READING * count, remedy)


def machine_memory(root: Path = Path("/")) -> int:
    """This machine's memory in bytes, or the tightest cgroup limit on this process."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = {Path()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers:
                group = Path(path.lstrip("/"))
                groups.update([group, *group.parents])
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # No such controller, or the limit is "max".
                limits.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return min(limits)
