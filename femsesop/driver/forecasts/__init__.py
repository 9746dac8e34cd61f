"""Forecasts of a fitted problem, and tests of them on readings that were held out."""
