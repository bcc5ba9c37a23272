"""Sellers who each clear a stock before one deadline."""
