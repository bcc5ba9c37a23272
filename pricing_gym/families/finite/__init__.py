"""Finite problems that are written in plain numpy: tabulated, stepped and solved exactly."""
