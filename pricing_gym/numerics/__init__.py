"""Sweeps, quadrature, searches and linear programs, with no pricing in them."""
