"""Forecasts of a fitted problem, with their intervals."""
