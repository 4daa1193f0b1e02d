"""What the studies share: their data, their workers, their checkpoints and what they keep of a fit."""
