"""The bootstrap by policy."""
