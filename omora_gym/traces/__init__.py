"""Real base-station sites and mobility traces: reading them, and turning them into scenarios."""
