"""A model, compiled: its residual and its boundary values as differentiable terms."""
