"""Episodes, policies and results as pictures."""
