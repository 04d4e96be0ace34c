"""What a Python program gets: `Model` and its results."""
