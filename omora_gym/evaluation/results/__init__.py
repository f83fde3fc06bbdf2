"""Results: the figures of an episode, the score, intervals and the result file."""
