"""The structure of the files that hold meshes and fields alike."""
