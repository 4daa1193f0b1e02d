"""Synthetic books whose true mean cost is known, for the study of the verdict. They use no code of bmsfit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

LOWEST, ENTRY, HIGHEST, JUMP = 96, 100, 105, 2
FREQUENCIES, SIZES = np.array([0.7, 1.0, 1.4]), np.array([2600.0, 2000.0, 1500.0])  # by region
BASE_RATE, STEP, NU, CLAIM_SHAPE = 0.15, 1.15, 1.5, 2.0
DEPENDENCE = -0.4  # a claim's mean is in proportion to the policy's risk to this power
LARGE_SHARE, LARGE_SCALE, LARGE_TAIL = 0.02, 12_000.0, 2.2  # so many claims are Pareto, whatever the policy
LAPSES = (0.05, 0.3)  # after a year with no claim, and with one
_RISKS = np.exp(np.linspace(np.log(0.002), np.log(15), 120))  # the values of a random effect


@dataclass(frozen=True)
class World:
    """`history` says why past claims matter: ``"effect"``, ``"scale"``, or ``"none"`` if they do not."""

    history: str = "effect"
    policies: int = 4000
    years: int = 5
    trend: float = 0.0  # of the frequency, in logarithms a year
    lapses: bool = False
    dependent: bool = False
    large_losses: bool = False
    in_force: bool = False  # the policies were insured for ten years before the panel

    def book(self, seed: int) -> pd.DataFrame:
        """The contracts. ``truth`` is the mean cost of each, given all that has happened to its policy before it.

        ``rate`` and ``size`` are the frequency and the mean claim by the rating factors alone.
        """
        rng, n = np.random.default_rng(seed), self.policies
        region, x = rng.integers(0, 3, n), rng.normal(size=n)
        prior = stats.gamma.pdf(_RISKS, NU, scale=1 / NU) * _RISKS
        effect = rng.choice(_RISKS, n, p=prior / prior.sum())
        belief = np.tile(np.log(prior), (n, 1))  # the log posterior of each policy's effect
        level, insured, rows = np.full(n, ENTRY), np.ones(n, dtype=bool), []
        for t in range(-10 * self.in_force, self.years):
            rate = BASE_RATE * FREQUENCIES[region] * np.exp(0.3 * x + self.trend * max(t, 0))
            size = SIZES[region]
            risk = {"effect": effect, "scale": STEP ** (level - ENTRY), "none": np.ones(n)}[self.history]
            if self.history == "effect":
                chances = np.exp(belief - belief.max(axis=1, keepdims=True))
                costs = _RISKS * self._mean_claim(size[:, None], _RISKS)
                truth = rate * (chances * costs).sum(axis=1) / chances.sum(axis=1)
            else:
                truth = rate * risk * self._mean_claim(size, risk)

            claims = rng.poisson(rate * risk)
            owner = np.repeat(np.arange(n), claims)
            amounts = self._draw_amounts(self._ordinary(size, risk)[owner], rng)
            belief += claims[:, None] * np.log(_RISKS) - rate[:, None] * _RISKS
            np.add.at(belief, owner, self._log_density(amounts[:, None], self._ordinary(size[owner, None], _RISKS)))

            if t >= 0:
                row = {"policy": np.arange(n), "year": 2015 + t, "region": np.array(list("abc"))[region], "x": x}
                row |= {"level": level, "claims": claims, "amount": np.bincount(owner, amounts, n)}
                row |= {"rate": rate, "size": self._mean_claim(size, np.ones(n)), "truth": truth}
                rows.append(pd.DataFrame(row)[insured])
                insured = insured & (rng.random(n) >= self.lapses * np.where(claims > 0, LAPSES[1], LAPSES[0]))
            level = np.clip(level + np.where(claims > 0, JUMP * claims, -1), LOWEST, HIGHEST)
        return pd.concat(rows, ignore_index=True)

    @property
    def _large_share(self) -> float:
        return LARGE_SHARE * self.large_losses

    def _ordinary(self, size: np.ndarray, risk: np.ndarray) -> np.ndarray:
        """The mean of a claim that is no large loss."""
        return size * risk ** (DEPENDENCE * self.dependent)

    def _mean_claim(self, size: np.ndarray, risk: np.ndarray) -> np.ndarray:
        large = LARGE_SCALE * LARGE_TAIL / (LARGE_TAIL - 1)
        return (1 - self._large_share) * self._ordinary(size, risk) + self._large_share * large

    def _draw_amounts(self, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        large = LARGE_SCALE * (1 + rng.pareto(LARGE_TAIL, len(means)))
        return np.where(rng.random(len(means)) < self._large_share, large, rng.gamma(CLAIM_SHAPE, means / CLAIM_SHAPE))

    def _log_density(self, amounts: np.ndarray, means: np.ndarray) -> np.ndarray:
        ordinary = np.log1p(-self._large_share) + stats.gamma.logpdf(amounts, CLAIM_SHAPE, scale=means / CLAIM_SHAPE)
        if not self.large_losses:
            return ordinary
        return np.logaddexp(ordinary, np.log(LARGE_SHARE) + stats.pareto.logpdf(amounts, LARGE_TAIL, scale=LARGE_SCALE))
