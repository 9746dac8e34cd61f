"""What a run stores: the result folder and the checkpoint."""
