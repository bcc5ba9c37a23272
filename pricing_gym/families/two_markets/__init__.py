"""A hidden market that is one of two, and may switch."""
