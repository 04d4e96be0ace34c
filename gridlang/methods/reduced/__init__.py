"""Many operating points at once, with the network's states eliminated, so that a solver sees only the decisions."""
