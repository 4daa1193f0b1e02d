"""Comparison, cross-validation, the bootstrap and the replication of the papers."""
