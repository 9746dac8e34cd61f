"""The iterations, and what they have in common."""
