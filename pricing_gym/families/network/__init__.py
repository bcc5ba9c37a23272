"""Capacity control on a network of flights."""
