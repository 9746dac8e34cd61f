"""Electrical impedance tomography with the complete electrode model.

``_network`` takes a conductivity to the electrodes' impedance matrix, and ``_instrument`` takes
that to readings. For measured data, ``_calibration`` fits both to a homogeneous body, and
``_whitening`` weighs the readings by their estimated errors.
"""
