"""Sphinx extensions that generate pages from the code."""
