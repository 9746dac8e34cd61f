"""Meshes, nodes, forms and fields as arrays and sparse matrices."""
