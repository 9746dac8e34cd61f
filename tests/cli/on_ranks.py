"""Run the commands that a JSON file lists, and record what each rank returned and printed."""

import contextlib
import io
import json
import sys
from pathlib import Path

from mpi4py import MPI

from femsesop.cli._main import main

outcomes = []
for arguments in json.loads(Path(sys.argv[1]).read_text()):
    with contextlib.redirect_stderr(io.StringIO()) as err:
        outcomes.append(MPI.COMM_WORLD.gather((main(arguments), err.getvalue())))
if MPI.COMM_WORLD.rank == 0:
    Path("outcomes.json").write_text(json.dumps(outcomes))
