"""Everything that the actions cannot change: placement, movement, channels and arrivals."""
