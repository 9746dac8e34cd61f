"""Unknowns as the method sees them: supports, transforms and penalties."""
