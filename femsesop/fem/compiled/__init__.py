"""A statement, compiled into the problem that the core solves."""
