"""The planner: one device's fitted value function inside the per-slot solver."""
