"""Solving linear and nonlinear systems, and checking the solutions."""
