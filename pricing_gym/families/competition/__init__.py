"""Sellers who compete for the same customers: over a season, or in a repeated game."""
