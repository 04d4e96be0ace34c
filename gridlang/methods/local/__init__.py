"""True points: a non-linear solver, repair of a relaxation, and successive linearisation."""
