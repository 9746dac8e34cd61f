"""Keeping any number of results, although MPI has only so many communicators.

Every mesh takes about seven, and MPICH has 2,048. When they run short, the oldest results trade
their mesh and solvers for plain arrays, from which their Functions are made again on demand.
"""

import gc
import itertools
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

from femsesop.core._errors import EvaluationError, InputError
from femsesop.driver._posterior import Posterior
from femsesop.driver._record import make_record
from femsesop.driver._run import Run
from femsesop.fem.discrete._assembly import petsc_comm
from femsesop.fem.discrete._frozen import Freezer
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.harmonic._measurements import as_stated
from femsesop.io.records._record import Record

# Enough communicators for the meshes of the next few problems.
_SPARE = 200
# Fewer results than this cannot be what has used them up. It is also how many go at a time.
_BATCH = 8

_numbers = itertools.count()
_live: WeakValueDictionary[tuple[int, int], "KeptRun"] = WeakValueDictionary()


class KeptRun:
    """What a ``Result`` needs of its run, whether that is still live or has been shelved."""

    def __init__(self, run: Run) -> None:
        self.comm, self.iterates = petsc_comm(run.inversion.comm), run.iterates
        self._run: Run | None = run
        self._thaw: dict[str, Callable[[], list[Any]]] = {}
        self._record: Record | None = None
        _make_room(self.comm)
        _live[self.comm.bcast((MPI.COMM_WORLD.rank, next(_numbers)))] = self

    def fields(self, kind: str) -> list[Any]:
        """The run's "unknowns", "states", "predicted", "weights" or "sensitivity"."""
        if self._run:
            return _fields(self._run, kind)
        if kind not in self._thaw:
            raise InputError(f"the model failed when this result's {kind} were computed")
        return self._thaw[kind]()

    def posterior(self) -> Posterior | None:
        """The run's error bars. They need its solvers."""
        if self._run:
            return self._run.uncertainty.posterior
        raise InputError(
            "this result has released its mesh, because MPI was running out of communicators. Its "
            "estimates and `save` still have the error bars. Use `posterior` sooner"
        )

    def record(self, brief: bool = False) -> Record | None:
        """As from ``make_record``."""
        return make_record(self._run, brief=brief) if self._run else deepcopy(self._record)

    def shelve(self) -> None:
        """Compute all that can be asked for later, and let the run go. Collective."""
        assert self._run
        if self.comm not in (MPI.COMM_SELF, MPI.COMM_WORLD):
            self.comm = self.comm.Dup()  # it was the mesh's own
        freezer = Freezer(self.comm)
        for kind in ("unknowns", "states", "predicted", "weights", "sensitivity"):
            with suppress(EvaluationError):
                self._thaw[kind] = freezer.freeze(_fields(self._run, kind))
        self._record = make_record(self._run, brief="states" not in self._thaw)
        self._run = None


def _fields(run: Run, kind: str) -> list[Any]:
    if kind == "predicted":
        return list(map(as_stated, run.inversion.compiled.definition.measurements, run.predicted))
    return run.sensitivity() if kind == "sensitivity" else getattr(run, kind)


def _make_room(comm: MPI.Comm) -> None:
    """Shelve the oldest runs that all these ranks still hold, if communicators are short."""
    if not anywhere(comm, len(_live) >= _BATCH and _is_short()):
        return
    gc.collect()
    if not anywhere(comm, _is_short()):
        return
    alike = (MPI.IDENT, MPI.CONGRUENT)
    mine = {key: run for key, run in _live.items() if MPI.Comm.Compare(comm, run.comm) in alike}
    for key in sorted(set.intersection(*comm.allgather(set(mine))))[:_BATCH]:
        mine[key].shelve()
        del _live[key]
    gc.collect()


def _is_short() -> bool:
    taken: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(taken) < _SPARE:
            taken.append(MPI.COMM_SELF.Dup())
    for each in taken:
        each.Free()
    return len(taken) < _SPARE
