"""Time series of fields, as collections that ParaView opens."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from femsesop.io._files import replacing
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._fields import Fields

type Frames = Mapping[float, Fields]

STATE_FILES = "states.pvd states_[0-9]*.pvd states/[0-9]*_[0-9][0-9][0-9][0-9].vtu"


def write_states(folder: Path, series: Sequence[Frames]) -> None:
    """Write ``states.pvd`` for the first experiment, ``states_2.pvd`` for the second, and so on."""
    for number, frames in enumerate(series, start=1):
        (folder / "states").mkdir(exist_ok=True)
        names = {time: f"states/{number}_{k:04d}.vtu" for k, time in enumerate(frames)}
        for time, name in names.items():
            write_fields(folder / name, frames[time])
        write_collection(folder / ("states.pvd" if number == 1 else f"states_{number}.pvd"), names)


def write_collection(path: Path, files: Mapping[float, str] | Mapping[int, str]) -> None:
    """Write a list of files by their times, atomically."""
    with replacing(path) as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="Collection">\n<Collection>\n')
        for time, name in files.items():
            file.write(f'<DataSet timestep="{time}" part="0" file="{name}"/>\n')
        file.write("</Collection>\n</VTKFile>\n")
