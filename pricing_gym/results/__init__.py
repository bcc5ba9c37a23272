"""Result files: their format, and how a score becomes one."""
