"""Generate the meshes in this folder with Gmsh: ``./run python meshes/generate.py``."""

from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent
occ = gmsh.model.occ


def name_groups(dim: int, **boxes: tuple[float, ...]) -> None:
    """Name the boundary inside each box (two opposite corners), the remainder, and the cells."""
    occ.synchronize()
    rest = {tag for _, tag in gmsh.model.getEntities(dim - 1)}
    for name, box in boxes.items():
        padded = [x - 1e-6 for x in box[:3]] + [x + 1e-6 for x in box[3:]]
        tags = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*padded, dim - 1)]
        gmsh.model.addPhysicalGroup(dim - 1, tags, name=name)
        rest -= set(tags)
    if rest:
        gmsh.model.addPhysicalGroup(dim - 1, sorted(rest), name="boundary")
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="domain")


def square() -> float:
    """The unit square."""
    occ.addRectangle(0, 0, 0, 1, 1)
    name_groups(
        2,
        left=(0, 0, 0, 0, 1, 0),
        right=(1, 0, 0, 1, 1, 0),
        bottom=(0, 0, 0, 1, 0, 0),
        top=(0, 1, 0, 1, 1, 0),
    )
    return 1 / 41


def square_graded() -> float:
    """The unit square, with cells that shrink to a fortieth towards (0.3, 0.4)."""
    size = square()
    field = gmsh.model.mesh.field.add("MathEval")
    distance = "Sqrt((x - 0.3)^2 + (y - 0.4)^2)"
    gmsh.model.mesh.field.setString(field, "F", f"{size / 40} + 0.1 * {distance}")
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    return size


def lshape() -> float:
    """The unit square without its upper right quarter."""
    occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(0.5, 0.5, 0, 1, 1))])
    name_groups(
        2,
        left=(0, 0, 0, 0, 1, 0),
        right=(1, 0, 0, 1, 1, 0),
        bottom=(0, 0, 0, 1, 0, 0),
        top=(0, 1, 0, 1, 1, 0),
        notch=(0.5, 0.5, 0, 1, 1, 0),
    )
    return 1 / 32


def disk() -> float:
    """The disk of radius 1 about the origin."""
    occ.addDisk(0, 0, 0, 1, 1)
    name_groups(2)
    return 1 / 16


def bracket() -> float:
    """An angle bracket with a hole through its foot."""
    foot, wall = occ.addBox(0, 0, 0, 1, 0.6, 0.2), occ.addBox(0, 0, 0, 0.2, 0.6, 0.8)
    body, _ = occ.fuse([(3, foot)], [(3, wall)])
    occ.cut(body, [(3, occ.addCylinder(0.65, 0.3, 0, 0, 0, 0.2, 0.15))])
    name_groups(
        3,
        wall=(0, 0, 0, 0, 0.6, 0.8),
        base=(0, 0, 0, 1, 0.6, 0),
        hole=(0.5, 0.15, 0, 0.8, 0.45, 0.2),
    )
    return 0.055


if __name__ == "__main__":
    for shape in (square, square_graded, lshape, disk, bracket):
        gmsh.initialize()
        gmsh.option.setNumber("General.Verbosity", 2)
        size = shape()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        # square.msh is a link to the copy that the package ships.
        gmsh.write(str((FOLDER / f"{shape.__name__}.msh").resolve()))
        gmsh.finalize()
