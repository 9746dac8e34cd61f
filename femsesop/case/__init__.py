"""Case files: their schema, their formulas, and the problem they describe."""
