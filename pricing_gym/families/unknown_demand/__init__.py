"""A deadline, and a demand curve that must be learnt from sales."""
