"""Bonus-malus scales, portfolios of risk classes, and the relativities that join them. No data and no fitting.

The names of ``__init__.pyi`` are imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
