"""Making training data: from the solver, from other programs' files, and for static problems."""
