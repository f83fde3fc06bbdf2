"""Agents that are written by hand: OMORA, its variants and the baselines."""
