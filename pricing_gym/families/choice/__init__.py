"""Airline networks whose customers choose among the open products."""
