"""Learning where to send whole tasks, from the outcome of each task."""
