"""Refusing the sizes that a damaged file announces, before memory is set aside for them."""

from pathlib import Path

import h5py
import numpy as np

from femsesop.core._errors import InputError

# No array unpacks to more than this many times its size. LZMA reaches about 7,000 on zeros.
MOST_COMPRESSION = 8000


def check_announced(path: Path, count: int, what: str, compression: int = 1) -> None:
    """Refuse more items than the file has bytes, once it is unpacked."""
    size = path.stat().st_size
    if count > size * compression:
        raise InputError(
            f"{path.name} announces {count:,} {what}, which its {size:,} bytes cannot hold. "
            "It is damaged or incomplete"
        )


def read_dataset(dataset: h5py.Dataset) -> np.ndarray:
    """The values of a dataset. HDF5 would make up those that the file does not store."""
    _check_dataset(dataset.name, dataset)
    return dataset[()]


def check_datasets(path: Path) -> None:
    """Check the size of every dataset of an HDF5 file."""
    with h5py.File(path, "r") as file:
        file.visititems(_check_dataset)


def _check_dataset(name: str, item: h5py.HLObject) -> None:
    if isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external):
        path = Path(item.file.filename)
        check_announced(path, item.size or 0, f"values in {name}", MOST_COMPRESSION)


def cause_of(error: Exception) -> str:
    """What a parser's failure says about the file."""
    if isinstance(error, MemoryError):
        return "it announces more data than fit in the memory"
    if isinstance(error, KeyError):
        return f"{error} is missing"
    return str(error) or "it breaks the rules of the format"
