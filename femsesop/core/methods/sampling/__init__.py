"""Markov chains that draw from the posterior, starting from its Laplace approximation."""
