"""What can be measured, each with the way to read it from a state."""
