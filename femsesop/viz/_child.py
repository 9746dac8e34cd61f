"""The program that runs PyVista: ``python -m femsesop.viz._child draw|show``.

It gets ready, and then waits for its job. ``_scene_process.py`` is the parent's side.
"""

import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

from femsesop.viz._scene_process import CANNOT_WRITE, receive_job


def main(action: str) -> int:
    """Do one job, and return the exit status."""
    gc.disable()  # The libraries are here to stay, so searching them for garbage is wasted.
    from femsesop.io.records._record import read_record
    from femsesop.viz import _scenes
    from femsesop.viz._faults import WriteError
    from femsesop.viz._pictures import Pictures
    from femsesop.viz._views import as_drawn

    plotter = _scenes.ready_plotter() if action == "draw" else None
    gc.freeze()
    gc.enable()
    if not (job := receive_job()):
        return 0
    folder = Path(job.folder)
    record = as_drawn(read_record(folder))
    if plotter is None:
        _scenes.show(record)
        return 0
    try:
        _scenes.draw(plotter, record, folder)
    except WriteError as error:
        print(error, file=sys.stderr, flush=True)
        return CANNOT_WRITE
    # The parent begins at the other end. It tries again whatever fails here, and tells the user.
    with suppress(Exception):
        pictures = Pictures(record, folder)
        for file in filter(job.take, reversed(pictures.files)):
            pictures.draw(file)
    return 0


if __name__ == "__main__":
    os._exit(main(sys.argv[1]))  # The parent waits, and taking VTK apart would take a while.
