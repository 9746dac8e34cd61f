"""Faults of rank 0 reach the others. Run as a script, this file is the job on several ranks."""

import threading
import warnings

from mpi4py import MPI

import numpy as np

from femsesop.fem.discrete._parallel import from_root, on_root, warn_on_root


class TwoArguments(ArithmeticError):
    """It can be pickled, but not unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail(error):
    raise error


def outcomes(comm):
    class Local(LookupError):
        pass

    warnings.simplefilter("error")
    faults = [
        (np.linalg.LinAlgError, lambda: on_root(comm, lambda: np.linalg.inv(np.zeros((2, 2))))),
        (ArithmeticError, lambda: on_root(comm, lambda: fail(TwoArguments("a", "b")))),
        (LookupError, lambda: on_root(comm, lambda: fail(Local("c")))),
        (ValueError, lambda: on_root(comm, lambda: fail(ValueError(threading.Lock())))),
        (SystemExit, lambda: on_root(comm, lambda: fail(SystemExit(3)))),
        (TypeError, lambda: from_root(comm, threading.Lock)),
        (UserWarning, lambda: warn_on_root(comm, "a warning that is an error")),
    ]
    for kind, work in faults:
        try:
            work()
        except kind as error:
            yield str(error)


def test_any_exception_on_root_is_raised_on_every_rank(mpirun):
    done = mpirun(2, __file__, timeout=60)
    assert done.returncode == 0, done.stderr
    first, second = done.stdout.splitlines()
    for line in (first, second):
        assert line.count("|") == 6 and "Singular matrix" in line and "a and b" in line


if __name__ == "__main__":
    lines = MPI.COMM_WORLD.gather("|".join(outcomes(MPI.COMM_WORLD)))
    if lines:
        print("\n".join(lines))
