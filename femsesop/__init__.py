"""PDE inverse problems on DOLFINx by sequential subspace optimisation."""
