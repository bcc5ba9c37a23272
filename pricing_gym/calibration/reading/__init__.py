"""Reads a sales file: guess its columns, parse by that guess, and check what was parsed."""
