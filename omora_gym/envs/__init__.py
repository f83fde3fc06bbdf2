"""The interfaces: thin shells on one simulator, for Gymnasium, Stable-Baselines3 and PettingZoo."""
