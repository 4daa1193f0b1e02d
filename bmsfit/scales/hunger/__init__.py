"""Bonus hunger: the losses that a driver does better to pay than to report."""

from bmsfit.scales.hunger.optimal import optimal_retention
from bmsfit.scales.hunger.retention import Retention

__all__ = ["Retention", "optimal_retention"]
