"""From a case to its mesh, model, unknowns and measurements."""
