"""Models that replay what was measured: a stored trace, or a stored load."""
