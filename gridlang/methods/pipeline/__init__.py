"""From one problem to a checked outcome."""
