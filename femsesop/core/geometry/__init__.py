"""Spaces, penalties, and Bregman projections in them."""
