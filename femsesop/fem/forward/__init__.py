"""From the values of the unknowns to readings, with tangent and adjoint."""
