"""What the actions change: association, radio, servers, queues and cost. Start at `steps`."""
