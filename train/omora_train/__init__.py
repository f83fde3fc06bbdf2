"""Experiments on OMORA Gym: training, leaderboards, figures and the command line."""
