"""Claim counts and amounts together, with an effect for each."""
