"""Ranked tables as text, LaTeX, spreadsheets, figures and a page."""
