"""Splitting a program into independent blocks, solving them in batches, and joining the answers."""
