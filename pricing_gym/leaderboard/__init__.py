"""Suites of jobs, their tables and the report."""
