"""Demand curves, priors and random streams: maths only."""
