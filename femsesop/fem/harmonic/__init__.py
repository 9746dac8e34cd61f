"""Equations at one frequency, as real equations for the real and imaginary parts of the state."""
