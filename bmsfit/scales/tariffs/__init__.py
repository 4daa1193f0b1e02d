"""Optimal relativities: their criteria, constraints and measures."""
