"""The checkpoint file, in HDF5. Nothing here needs DOLFINx or MPI."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io.fields._fields import Arrays

FORMAT_VERSION = 1
_FORMAT = "femsesop checkpoint"


@dataclass
class Snapshot:
    """The contents of a checkpoint.

    Attributes:
        facts: Whatever is not a long array; stored as JSON.
        spaces: For "unknown" and "data", arrays whose last axis runs over the entries of that
            space. The array "labels" tells which entry is which.
    """

    facts: dict[str, Any]
    spaces: dict[str, Arrays]


def write_snapshot(path: Path, snapshot: Snapshot) -> None:
    """Write a checkpoint, atomically."""
    # HDF5 cannot recover from a failed write, so it never gets to see the disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format"], file.attrs["format_version"] = _FORMAT, FORMAT_VERSION
        file.attrs["facts"] = json.dumps(snapshot.facts, default=lambda number: number.tolist())
        for space, arrays in snapshot.spaces.items():
            for name, values in arrays.items():
                file.create_dataset(f"{space}/{name}", data=values, fletcher32=values.size > 0)
    with replacing(path, "wb") as stream:
        stream.write(image.getbuffer())


def read_snapshot(path: Path) -> Snapshot:
    """Read a checkpoint, and verify its arrays' checksums."""
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                return _contents(path, file)
        except InputError:
            raise
        except Exception as error:  # HDF5 answers a damaged file with errors of every kind.
            raise InputError(f"{path} is damaged, or not a checkpoint: {error}") from error


def _contents(path: Path, file: h5py.File) -> Snapshot:
    if file.attrs.get("format") != _FORMAT:
        raise InputError(f"{path} is not a femsesop checkpoint")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this femsesop reads up to "
            f"{FORMAT_VERSION}. Upgrade femsesop."
        )
    spaces = {space: {name: a[()] for name, a in group.items()} for space, group in file.items()}
    return Snapshot(json.loads(file.attrs["facts"]), spaces)
