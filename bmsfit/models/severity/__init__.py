"""Claim amounts and their likelihood."""
