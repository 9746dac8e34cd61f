"""Sequential subspace optimisation on arrays."""
