"""What every fit shares: the optimiser, the design's coordinates and the result base."""
