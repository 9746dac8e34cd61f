"""The finite-element layer: DOLFINx forms and PETSc solvers behind the core's operator."""

# The DOLFINx wheel finds the MPI library only if mpi4py has loaded it first.
from mpi4py import MPI  # noqa: F401
