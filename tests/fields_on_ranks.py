"""Write closed forms on every cell type into a folder, and check that they read back."""

import sys
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem, io, mesh

from femsesop.core._errors import InputError
from femsesop.io._read_function import read_function
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._functions import gather_fields

SHAPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


def linear(x):
    return 1 + x[0] - 2 * x[1] + 3 * x[2]


def quadratic(x):
    return x[0] ** 2 + 2 * x[0] * x[1] - 3 * x[1] ** 2 + x[2] * (x[2] + 4 * x[0] - 5 * x[1])


def function(domain, element, formula):
    result = fem.Function(fem.functionspace(domain, element))
    result.interpolate(formula)
    return result


def unit_mesh(comm, shape):
    options = {"cell_type": mesh.to_type(shape), "ghost_mode": mesh.GhostMode.shared_facet}
    if shape in SHAPES[:2]:
        return mesh.create_unit_square(comm, 4, 3, **options)
    return mesh.create_unit_cube(comm, 4, 3, 2, **options)


def assert_reads(path, name, degree, formula):
    found = read_function(path, name)
    expected = fem.Function(found.function_space)
    expected.interpolate(formula)
    assert found.ufl_element().degree == degree
    np.testing.assert_allclose(found.x.array, expected.x.array, atol=1e-12)


def round_trip(comm, folder, shape):
    domain = unit_mesh(comm, shape)
    dim = domain.geometry.dim

    def position(x):
        return x[:dim]

    scalars = [basix.ufl.element("P", shape, degree) for degree in (2, 1)]
    mixed = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(scalars)))
    mixed.sub(0).interpolate(quadratic)
    mixed.sub(1).interpolate(linear)
    first = {
        "p1": function(domain, ("P", 1), linear),
        "dg0": function(domain, ("DG", 0), linear),
        "dg0_vector": function(domain, ("DG", 0, (dim,)), position),
        "vector": function(domain, ("P", 1, (dim,)), position),
        "dg1": function(domain, ("DG", 1), linear),
        "flux": function(domain, ("RT", 1), position),
    }
    second = first | {
        "p2": function(domain, ("P", 2), quadratic),
        "p3": function(domain, ("P", 3), quadratic),
        "mixed": mixed,
        "part": mixed.sub(0),
    }
    for degree, functions in enumerate((first, second), start=1):
        path = folder / f"{shape}{degree}.vtu"
        fields = gather_fields(functions)
        assert (fields is None) == (comm.rank > 0)
        if fields:
            write_fields(path, fields)
        assert_reads(path, "vector", degree, position)
    assert_reads(path, "dg0_vector", 0, position)
    with pytest.raises(InputError, match=r"no array 'q'.*p1"):
        read_function(path, "q")

    # DOLFINx's own time series, on the mesh of either degree, with the true values last.
    for degree, name, formula in ((1, "p1", linear), (2, "p2", quadratic)):
        u = read_function(folder / f"{shape}{degree}.vtu", name)
        with io.XDMFFile(comm, folder / "series.xdmf", "w") as file:
            file.write_mesh(u.function_space.mesh)
            file.write_function(fem.Function(u.function_space, name=name), 0.0)
            file.write_function(u, 1.0)
        assert_reads(folder / "series.xdmf", None, degree, formula)


def main(folder):
    for shape in SHAPES:
        round_trip(MPI.COMM_WORLD, folder, shape)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
