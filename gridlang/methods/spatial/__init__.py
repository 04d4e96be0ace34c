"""Bounds that hold for the true equations."""
