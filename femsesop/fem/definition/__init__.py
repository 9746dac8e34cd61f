"""What the user writes: plain data, with no compiled form or matrix."""
