"""What every method shares: options, the clock, workers, backends and the checked incumbent."""
