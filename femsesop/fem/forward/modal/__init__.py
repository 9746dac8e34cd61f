"""Natural frequencies and mode shapes, with their derivatives."""
