"""A study file, from its keys to its folder of results."""
