"""Sampling, reducing and clustering of uncertain data."""
