"""What the studies do otherwise for a model by phase."""
