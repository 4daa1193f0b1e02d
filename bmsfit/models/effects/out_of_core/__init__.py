"""Random-effect fits of a panel that stays on disk."""
