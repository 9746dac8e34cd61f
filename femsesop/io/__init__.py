"""Files: meshes, tables, fields, checkpoints and result folders."""
