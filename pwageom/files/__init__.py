"""Readers for what users bring: problems, point tables and network files."""
