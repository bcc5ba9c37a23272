"""Known demand and a deadline."""
