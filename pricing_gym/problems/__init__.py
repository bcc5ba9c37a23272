"""Five finite problems, written on the public API alone. Copy one to start your own."""
