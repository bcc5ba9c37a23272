"""One store that learns the size of its market."""
