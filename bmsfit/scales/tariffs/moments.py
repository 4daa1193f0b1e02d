"""The integrals from which every relativity and every measure follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bmsfit.scales.portfolio.classes import Portfolio, check_portfolio
from bmsfit.scales.portfolio.occupancy import class_occupancy
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.rules import Floats

RAREST = 1e-280  # the least probability whose digits can be trusted


@dataclass(frozen=True, eq=False)
class Moments:
    """A portfolio on a scale. ``T`` is a policy's expected cost over its class's a priori premium, ``L`` its level.

    Attributes
    ----------
    weights : ndarray (classes,)
        Each class's share of the policies in force.
    priori : ndarray (classes,)
        Each class's a priori premium.
    shares : ndarray (classes, levels)
        ``P(L = l)`` in each class.
    costs : ndarray (classes, levels)
        ``E[T; L = l]`` in each class.
    mean_square : ndarray (classes,)
        ``E[T^2]`` in each class.
    """

    weights: Floats
    priori: Floats
    shares: Floats
    costs: Floats
    mean_square: Floats

    @cached_property
    def probabilities(self) -> Floats:
        """``P(L = l)`` in the whole portfolio."""
        return self.weights @ self.shares

    @cached_property
    def visited(self) -> NDArray[np.bool_]:
        """The levels at which a relativity is defined."""
        return self.probabilities > RAREST

    @cached_property
    def mean(self) -> Floats:
        """``E[T]`` in each class. It is one, but for a copula, claim factors, or lapses that depend on the level."""
        return self.costs @ np.ones(self.costs.shape[1])

    def by_level(self, cells: Floats, table: Floats) -> Floats:
        """Each class's sum over levels of `cells` times a `table` that is (levels,) or (classes, levels)."""
        table = np.nan_to_num(table)  # a level with no relativity has no policies either
        return cells @ table if table.ndim == 1 else np.einsum("kl,kl->k", cells, table)


def integrate(scale: Scale, portfolio: Portfolio, sojourn: Sojourn | None) -> Moments:
    """Equations (11), (16) and (17) of Ahn et al., over the stationary or the age-corrected distribution."""
    if not isinstance(scale, Scale):
        raise ValueError(
            f"Expected a Scale, not a {type(scale).__name__}. Use Scale.step, Scale.named or Scale.from_table."
        )
    check_portfolio(portfolio)
    return from_means(portfolio, class_occupancy(scale, portfolio, sojourn, costs=True))


def from_means(portfolio: Portfolio, means: Floats) -> Moments:
    """The moments, from each class's years at each level times the cost factor's powers 0, 1 and 2."""
    years, _, squares = means @ np.ones(means.shape[-1])
    means[:2] /= years[:, None]
    in_force = portfolio.weights * years
    return Moments(in_force / in_force.sum(), portfolio._priori, means[0], means[1], squares / years)
