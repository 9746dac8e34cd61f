"""Cross-validation: the folds, their fits, and what those predict."""
