"""The worth and the shape of past claims."""
