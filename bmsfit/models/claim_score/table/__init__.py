"""A scale as a table: its rules, their search, and its relativities."""
