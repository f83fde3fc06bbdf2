"""Whole tasks: their queues, the rules that move them, and what an agent observes of them."""
