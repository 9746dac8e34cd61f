"""Meshes from files, built-in shapes and arrays.

Rank 0 reads a file into a ``Draft`` and assembles ``MeshArrays`` from it. ``distribute`` cleans
and refines those and turns them into a ``Domain`` on all ranks.
"""

from femsesop.fem.discrete._domain import Group, describe
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._builtin import builtin_mesh
from femsesop.io.meshes._distribute import distribute
from femsesop.io.meshes._read import read_mesh

__all__ = ["Group", "MeshArrays", "builtin_mesh", "describe", "distribute", "read_mesh"]
