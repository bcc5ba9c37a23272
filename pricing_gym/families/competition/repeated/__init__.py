"""Sellers who set prices again and again, with no stock and no deadline."""
