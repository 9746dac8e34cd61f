"""Settings that keep the ranks out of each other's way. Libraries read them as they load."""

import os

# Threads would compete with the other ranks, and the products here are too small to gain.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# An MPICH rank that waits keeps its core busy, even from the rank that it waits for.
PATIENT_RANKS = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
}


def share_cores() -> None:
    """Set what the user has not."""
    is_crowded = int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1)
    for name, value in (_ONE_THREAD | (PATIENT_RANKS if is_crowded else {})).items():
        os.environ.setdefault(name, value)
