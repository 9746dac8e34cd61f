"""Numeric arrays from MAT, NumPy and table files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, read_bytes, suggestion
from femsesop.io.tables._table import read_table

ARRAY_SUFFIXES = (".mat", ".npy", ".npz")


def read_array(path: str | Path, name: str | None = None) -> np.ndarray:
    """Read an array of floats, in which missing values are NaN.

    Args:
        path: A MAT, ``.npy`` or ``.npz`` file, whose arrays keep their shape, or a table, which
            gives a matrix.
        name: The variable, or the sheet of a workbook. It is needed where there are several, and
            ignored for ``.npy`` and text files.

    Raises:
        InputError: The file or the variable cannot be read as real numbers.
    """
    path = Path(path)
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        table = read_table(path, name)
        for note in table.notes:
            warnings.warn(note, stacklevel=2)
        # An unnamed first column under a header holds the rows' labels.
        first = 1 if table.labels and not table.labels[0].text else 0
        return table.numbers(range(first, table.values.shape[1]))
    variables = read_variables(path)
    if name is None or path.suffix.lower() == ".npy":
        numeric = [key for key, value in variables.items() if value.dtype.kind in "biufc"]
        if len(candidates := numeric or list(variables)) > 1:
            raise InputError(f"{path}: say which variable to read: {listing(candidates, 'or')}")
        name = candidates[0]
    if name not in variables:
        raise InputError(
            f"{path}: no variable {name!r}, only {listing(variables)}.{suggestion(name, variables)}"
        )
    return as_real(variables[name], path, name)


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Read all arrays of a MAT or NumPy file. Fields of a structure are named ``outer.inner``."""
    magic = read_bytes(path, 6)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = _load(path, magic)
    except Exception as error:  # the libraries raise many kinds of error on a damaged file
        cause = "it holds Python objects" if "allow_pickle" in str(error) else error
        raise InputError(
            f"{path}: cannot read it as a MAT or NumPy file ({cause}). Save plain numeric arrays, "
            "with save -v7 or numpy.savez."
        ) from None
    if not variables:
        raise InputError(f"{path}: there are no arrays in the file")
    return variables


def as_real(array: np.ndarray, path: Path, name: str) -> np.ndarray:
    """Return a variable as floats, or say why it is none."""
    if array.dtype.kind == "c" and not np.any(array.imag[~np.isnan(array)]):
        array = array.real
    if array.dtype.kind == "c":
        raise InputError(f"{path}: {name} is complex. Save its real part or its magnitude.")
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{path}: {name} is empty, or is not an array of numbers")
    return np.array(array, dtype=float, order="C")


def _load(path: Path, magic: bytes) -> dict[str, np.ndarray]:
    if magic.startswith((b"\x93NUMPY", b"PK")):
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            if not isinstance(content, np.ndarray):
                return {name: np.asarray(content[name]) for name in content}
        return {name: content[name] for name in content.dtype.names or ()} or {path.stem: content}
    if path.suffix.lower() != ".mat":
        raise ValueError("it does not start like one")
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return _hdf5_variables(file)
    content = scipy.io.loadmat(path)
    return _mat_variables({name: v for name, v in content.items() if not name.startswith("__")})


def _mat_variables(content: dict[str, Any]) -> dict[str, np.ndarray]:
    variables: dict[str, np.ndarray] = {}
    for name, value in content.items():
        array = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
        if array.dtype.names and array.size == 1:
            fields = {f"{name}.{key}": array[key].item() for key in array.dtype.names}
            variables |= _mat_variables(fields)
        else:
            variables[name] = array
    return variables


def _hdf5_variables(group: Any) -> dict[str, np.ndarray]:
    """The variables of a version 7.3 MAT file, which stores every array transposed."""
    import scipy.sparse

    variables = {}
    for key, item in group.items():
        name = item.name[1:].replace("/", ".")
        if key.startswith("#"):
            continue
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            parts = tuple(np.asarray(item.get(part, [])) for part in ("data", "ir", "jc"))
            variables[name] = scipy.sparse.csc_array(parts, shape=shape).toarray()
        elif hasattr(item, "items"):
            variables |= _hdf5_variables(item)
        elif item.attrs.get("MATLAB_class") == b"char" or any(
            # These store a size or a reference as numbers, which are not the variable's values.
            mark in item.attrs
            for mark in ("MATLAB_empty", "MATLAB_object_decode")
        ):
            variables[name] = np.empty(0, dtype=object)
        else:
            array = np.asarray(item).T
            is_complex = array.dtype.names == ("real", "imag")
            variables[name] = array["real"] + 1j * array["imag"] if is_complex else array
    return variables
