"""Checks that a usable DOLFINx is installed."""

from femsesop.core._errors import InputError

_ADVICE = (
    "Install DOLFINx 0.11 with real scalars (conda install -c conda-forge fenics-dolfinx=0.11), "
    "or on Linux x86-64 install femsesop with its extra: pip install '.[wheels]'"
)


def check_installation() -> None:
    """Raise ``InputError``, saying what to install, unless DOLFINx 0.11 loads with real scalars."""
    try:
        # The DOLFINx wheel finds the MPI library only if mpi4py has loaded it first.
        from mpi4py import MPI  # noqa: F401

        import dolfinx

        if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
            raise InputError(f"femsesop cannot use DOLFINx {dolfinx.__version__}. {_ADVICE}")

        import numpy as np

        if (scalar := np.dtype(dolfinx.default_scalar_type)) != np.float64:
            raise InputError(f"this DOLFINx is built for {scalar} scalars. {_ADVICE}")

        import dolfinx.fem.petsc
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"DOLFINx does not load ({cause}). {_ADVICE}") from error
