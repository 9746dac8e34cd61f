"""Draws from a posterior, as the netCDF-4 file that ArviZ reads."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from femsesop.io._files import replacing

FORMAT_VERSION = 1


@dataclass
class Draws:
    """Those after the warm-up.

    Attributes:
        variables: Arrays over the chains and their draws, and for a field over some of its nodes.
        places: For each field, the coordinates of those nodes.
    """

    variables: dict[str, np.ndarray]
    places: dict[str, np.ndarray] = field(default_factory=dict)


def write_draws(path: Path, draws: Draws) -> None:
    """Write the group "posterior" of an InferenceData, atomically."""
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        group = file.create_group("posterior", track_order=True)
        group.attrs["inference_library"] = "femsesop"
        group.attrs["format_version"] = FORMAT_VERSION

        def add(name: str, values: np.ndarray, dimensions: list[str]) -> None:
            dataset = group.create_dataset(name, data=values)
            for axis, (dimension, size) in enumerate(zip(dimensions, values.shape, strict=True)):
                if dimension not in group:
                    group.create_dataset(dimension, data=np.arange(size)).make_scale(dimension)
                dataset.dims[axis].attach_scale(group[dimension])

        for name, values in draws.variables.items():
            key = name.replace("/", "_") + "_" * (name in ("chain", "draw"))
            add(key, values, ["chain", "draw", f"{key}_node"][: values.ndim])
            if name in draws.places:
                axes = dict(zip("xyz", draws.places[name].T, strict=False))
                for axis, coordinates in axes.items():
                    add(f"{key}_{axis}", coordinates, [f"{key}_node"])
                group[key].attrs["coordinates"] = " ".join(f"{key}_{axis}" for axis in axes)
    with replacing(path, "wb") as stream:
        stream.write(image.getbuffer())
