"""The same statement on another mesh, or with polynomials of a higher degree."""
