"""Convex programs with or without integers: Benders decomposition, rounding and exchange search."""
