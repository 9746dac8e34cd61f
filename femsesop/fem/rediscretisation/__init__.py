"""The same definition on another mesh, or with polynomials of a higher degree."""
