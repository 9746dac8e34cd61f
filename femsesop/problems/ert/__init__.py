"""Electrical resistivity tomography: from a survey's file to a problem.

- ``_ground``: whether the electrodes lie along a line, around a body or in 3D, and the surface.
- ``_mesh``: the mesh of that ground.
- ``_wavenumbers``: the quadrature of the transform along strike.
- ``_model``: the weak form, geometric factors and apparent resistivities.
- ``_errors``: the readings' relative errors.
- ``_surveys``: several files on one list of electrodes.
- ``_problem``: the prior and the measurements.
- ``_forecast``: the readings of another file, as a forecast or as candidates.
- ``_findings``: what a fit says about the readings and the electrodes, and its tables.
"""
