"""Pictures of an episode. Only `history` is loaded before the first one is asked for."""
