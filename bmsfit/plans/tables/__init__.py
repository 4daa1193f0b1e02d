"""A plan as the plain tables that a rating engine takes."""
