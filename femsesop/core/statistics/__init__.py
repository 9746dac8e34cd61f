"""What the statistics of the noise say about a problem."""
