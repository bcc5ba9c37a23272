"""A list of problems of one family, of which each episode draws one."""
