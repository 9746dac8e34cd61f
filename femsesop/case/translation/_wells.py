"""The wells of a case, for its mesh and for its equations."""

from dataclasses import replace

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._values import at_key


def mesh_wells(case: Case) -> dict[tuple[int, int], fs.Well]:
    """The shape of each well, by the index of its equation and its own."""
    wells: dict[tuple[int, int], fs.Well] = {}
    for k, equation in enumerate(case.equations):
        for j, each in enumerate(equation.well):
            with at_key(case, *case.keys_of(k), "well", j):
                if case.mesh and case.mesh.file:
                    raise fs.InputError("a well shapes the mesh, so it cannot use a mesh file")
                if case.is_axisymmetric and each.at is not None:
                    raise fs.InputError(
                        "in an axisymmetric section the well is the axis; remove at"
                    )
                if not case.is_axisymmetric and each.at is None:
                    raise fs.InputError(
                        "give its centre as at = [x, y], or set axisymmetric = true"
                    )
                name = each.name or f"well {len(wells) + 1}"
                wells[k, j] = fs.Well(name, each.radius, at=each.at, screen=each.screen)
    return wells


def equation_wells(case: Case, index: int, scope: Scope) -> list[fs.Well]:
    """The wells of one equation, with their storage, skin and slug."""
    shapes, wells = mesh_wells(case), []
    for j, each in enumerate(case.equations[index].well):
        with at_key(case, *case.keys_of(index), "well", j):
            values = {key: scope.anywhere(formula, key) for key, formula in each.formulas.items()}
        wells.append(replace(shapes[index, j], **values))
    return wells
