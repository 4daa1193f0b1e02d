"""Cross-validation: its splits, its fits and its results."""
