"""A deadline, and a market of unknown size."""
