"""Where an agent gets its policy, its constants and its V."""
