"""Risk classes, their effects and sojourns, and how they move through a scale."""
