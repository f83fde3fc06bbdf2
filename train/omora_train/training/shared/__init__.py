"""Training `shared` by gradients through one slot."""
