"""One small network for all devices, from the observation to the action with no solver."""
