"""Posterior sampling of the random-effect models. All use of PyMC, nutpie and ArviZ is in this folder."""
