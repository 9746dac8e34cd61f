"""The forward map of a time-dependent UFL model."""
