"""Learned policies, their file format, and the guided problem. Nothing here needs torch to act."""
