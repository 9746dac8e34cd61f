"""Readings and matrices from text, workbooks and array files."""
