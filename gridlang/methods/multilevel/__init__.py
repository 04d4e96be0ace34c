"""Levels of decision: leaders and followers, and nested search."""
