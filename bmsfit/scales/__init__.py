"""Bonus-malus scales, portfolios of risk classes, and the relativities that join them. No data and no fitting."""

from bmsfit.scales.scale import Scale

__all__ = ["Scale"]
