"""Groups from arrays of cell data, for formats that have no notion of a group."""

from collections.abc import Mapping

import numpy as np

from femsesop.io.containers._parsing import whole
from femsesop.io.meshes._draft import Draft, rows_by_value
from femsesop.io.meshes._reference import DIMENSION

# An array with more distinct values than this is a field or a numbering.
MAX_LABELS = 1000

_BOOKKEEPING = ("vtk", "gmsh:geometrical", "gmsh:dim_tags", "global", "pedigree")
_CUSTOMARY = ("gmsh:physical", "medit:ref", "netgen:index", "name_to_read", "cellentityids")


def add_labels(
    draft: Draft, rows: Mapping[int, np.ndarray], arrays: Mapping[str, np.ndarray]
) -> None:
    """Make a group of each value of the arrays that hold labels.

    In each dimension the first such array gives the groups' numbers. Groups from a further one
    are named "array=value".

    Args:
        draft: Receives the groups.
        rows: For each block, the positions of its elements in the arrays.
        arrays: Cell data by name.
    """
    count = sum(map(len, rows.values()))
    usable = {
        name: values.ravel()
        for name, values in arrays.items()
        if values.size == count and not name.lower().startswith(_BOOKKEEPING)
    }
    # Some programs store labels as floats, but beside integers those are more likely a field.
    integers = {name: values for name, values in usable.items() if values.dtype.kind in "iu"}
    usable = integers or {n: v for n, v in usable.items() if np.array_equal(v, np.round(v))}
    for name in sorted(usable, key=lambda name: name.lower() not in _CUSTOMARY):
        if len(np.unique(usable[name])) > MAX_LABELS:
            continue
        taken = [draft.is_numbered(dim) for dim in range(4)]
        for block, positions in rows.items():
            values = usable[name][positions]
            # Legacy DOLFIN gives unmarked entities the largest unsigned integer.
            marked = np.flatnonzero(np.abs(values.astype(float)) < 2**32 - 1)
            named = taken[DIMENSION[draft.blocks[block].shape]]
            for value, chosen in rows_by_value(whole(values[marked])):
                draft.mark(block, f"{name}={value}" if named else value, marked[chosen])
