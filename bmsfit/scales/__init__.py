"""Bonus-malus scales, portfolios of risk classes, and the relativities that join them. No data and no fitting."""

from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.copula import CopulaEffect
from bmsfit.scales.portfolio.effects import GammaEffect, LognormalEffect
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import evaluate_tariff, relativities
from bmsfit.scales.tariffs.search import ScaleSearch, search_scales
from bmsfit.scales.tariffs.tariff import Tariff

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
