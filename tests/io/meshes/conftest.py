from mpi4py import MPI

import dolfinx
import gmsh
import pytest
import ufl


@pytest.fixture(scope="session")
def integrate():
    """``integrate(measure)`` is its size; ``integrate(measure, k)`` the integral of x[k]."""

    def run(measure, axis=None):
        mesh = measure.ufl_domain()
        # The axis is a constant, so that both integrals share their compiled code.
        x = ufl.as_vector([*ufl.SpatialCoordinate(mesh), 1])
        pick = dolfinx.fem.Constant(mesh, [0.0] * len(x))
        pick.value[-1 if axis is None else axis] = 1
        form = dolfinx.fem.form(ufl.dot(pick, x) * measure(degree=6))
        return MPI.COMM_WORLD.allreduce(dolfinx.fem.assemble_scalar(form))

    return run


@pytest.fixture
def model():
    """Gmsh, started afresh."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh.model
    gmsh.finalize()


@pytest.fixture
def block(model, tmp_path):
    """``block(cell_type, name)`` has Gmsh write [0, 2] × [0, 1] (× [0, 1]) to a file.

    Its side x = 2 is the group "end" (7), and its cells are "body" (3).
    """

    def write(cell_type, name="block.msh", order=1, **options):
        dim = 2 if cell_type in ("triangle", "quadrilateral") else 3
        if dim == 2:
            model.occ.addRectangle(0, 0, 0, 2, 1)
        else:
            model.occ.addBox(0, 0, 0, 2, 1, 1)
        model.occ.synchronize()
        [(_, end)] = model.getEntitiesInBoundingBox(1.9, -1, -1, 3, 2, 2, dim - 1)
        model.addPhysicalGroup(dim - 1, [end], 7, "end")
        model.addPhysicalGroup(dim, [1], 3, "body")
        model.mesh.setSize(model.getEntities(0), 0.6)
        if cell_type in ("quadrilateral", "hexahedron"):
            model.mesh.setTransfiniteAutomatic()
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        model.mesh.generate(dim)
        model.mesh.setOrder(order)
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    return write
