"""Bonus-malus scales, portfolios of risk classes, and the relativities that join them. No data and no fitting."""

from bmsfit.scales.calculators import evaluate_tariff, relativities
from bmsfit.scales.copula import CopulaEffect
from bmsfit.scales.effects import GammaEffect, LognormalEffect
from bmsfit.scales.portfolio import Portfolio
from bmsfit.scales.scale import Scale
from bmsfit.scales.search import ScaleSearch, search_scales
from bmsfit.scales.sojourn import Sojourn
from bmsfit.scales.tariff import Tariff

__all__ = [
    "CopulaEffect",
    "GammaEffect",
    "LognormalEffect",
    "Portfolio",
    "Scale",
    "ScaleSearch",
    "Sojourn",
    "Tariff",
    "evaluate_tariff",
    "relativities",
    "search_scales",
]
