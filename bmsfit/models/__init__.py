"""Count families, the optimiser, each model and its results."""
