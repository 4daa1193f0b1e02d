"""Plots of results. Each takes an optional ``ax`` and returns the matplotlib axes that it drew on.

The public names are listed in ``__init__.pyi``. matplotlib is imported when the first of them is used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
