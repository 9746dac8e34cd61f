"""Meshes from files, built-in shapes and arrays.

Rank 0 reads a file into a ``Draft`` and assembles ``MeshArrays`` from it. ``distribute`` cleans
and refines those and turns them into a ``Domain`` on all ranks.
"""

from femsesop.fem.discrete._domain import Group, describe
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._builtin import builtin_mesh
from femsesop.io.meshes._distribute import distribute
from femsesop.io.meshes._figures import Circle
from femsesop.io.meshes._polygon import polygon_mesh
from femsesop.io.meshes._read import read_mesh
from femsesop.io.meshes._wells import Well

__all__ = [
    "Circle",
    "Group",
    "MeshArrays",
    "Well",
    "builtin_mesh",
    "describe",
    "distribute",
    "polygon_mesh",
    "read_mesh",
]
