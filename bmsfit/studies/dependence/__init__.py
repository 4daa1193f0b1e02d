"""The dependence between frequency and severity, level by level."""
