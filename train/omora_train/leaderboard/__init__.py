"""Ranking agents, and showing the ranking."""
