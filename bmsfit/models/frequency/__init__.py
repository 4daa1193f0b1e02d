"""Regressions of claim counts: their families, likelihood and merged rows."""
