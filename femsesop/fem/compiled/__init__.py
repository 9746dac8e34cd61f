"""A definition, compiled into the problem that the core solves."""
