"""Training the learned agents."""
