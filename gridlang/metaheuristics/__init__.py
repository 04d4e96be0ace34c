"""Searches on the unit cube that need only objective values, and the ranking of their results."""
