"""Scoring agents."""
