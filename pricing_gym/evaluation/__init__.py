"""Scores, comparisons and the files that hold them."""
