"""The files of resistivity surveys, and what follows from them without a mesh.

``read_survey`` (``_read``) knows the unified format of BERT and pyGIMLi, Res2DInv's format and
Syscal's text exports by their content. It returns ``ResistivityData`` (``_data``): electrodes,
quadrupoles and values in SI units, in the file's order. Each reading keeps its row and its line,
and each reading that was left out is listed with the reason.

- ``_geometry``: geometric factors of a half-space, and electrodes laid on a topography.
- ``_matching``: common electrodes of several files, and repeated and reciprocal readings.
- ``_pseudosection``: where readings stand in a picture.
- ``_reciprocal_error``: an absolute and a relative error, from reciprocal readings.
- ``_unified``: also writes the unified format.
"""
