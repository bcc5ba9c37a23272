"""Several stores that learn about shared customer segments."""
