"""The Matérn prior: its covariance, what the data see of it, and the parameters they choose."""
