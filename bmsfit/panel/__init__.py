"""The validated panel, its file readers, design matrices and claim histories."""
