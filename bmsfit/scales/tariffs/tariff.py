"""A tariff, with the measures to judge it."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import first_few
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs import measures
from bmsfit.scales.tariffs.criteria import Solution
from bmsfit.scales.tariffs.moments import Moments
from bmsfit.scales.transitions.rules import Floats

_MEASURES = {
    "hmse": "HMSE",
    "fix": "FIX",
    "tan_fairness": "Tan's fairness",
    "balance": "Balance",
    "observed_balance": "  vs. observed",
    "spread": "Spread",
    "rsal": "RSAL",
    "cv": "CV of premium",
}


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """Base rates by class and relativities by level, from `relativities` or `evaluate_tariff`.

    Attributes
    ----------
    method : str
        The criterion that chose it, or ``"given"``, followed by any later change such as ``", rebalanced"``.
    portfolio : Portfolio
    sojourn : Sojourn or None

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> tariff = bf.relativities(bf.Scale.step(top=9, up=2), portfolio)
    >>> round(tariff.balance, 2), round(tariff.rebalanced().balance, 2)
    (0.93, 1.0)
    """

    method: str
    portfolio: Portfolio
    sojourn: Sojourn | None
    _scale: Scale
    _moments: Moments
    _solution: Solution

    @property
    def table(self) -> pd.DataFrame:
        """By level: ``relativity`` and ``probability``. With individual tables, the relativity is the level's mean."""
        columns = {"relativity": self._relativities, "probability": self._moments.probabilities}
        return pd.DataFrame(columns, index=self._scale._index)

    @property
    def rates(self) -> pd.Series:
        """Each class's base rate, xi in Oh et al."""
        return pd.Series(self._solution.rates, index=self.portfolio.names, name="rate", copy=True)

    @property
    def premiums(self) -> pd.DataFrame:
        """The premium of each class (rows) at each level (columns)."""
        premiums = self._solution.rates[:, None] * self._solution.table
        return pd.DataFrame(premiums, index=self.portfolio.names, columns=self._scale._index)

    @property
    def class_relativities(self) -> pd.DataFrame:
        """`premiums` over each class's a priori premium: the individual tables, or Oh's pure relativities (32)."""
        return self.premiums / self._moments.priori[:, None]

    @property
    def classes(self) -> pd.DataFrame:
        """By class: ``weight``, ``rate``, ``mean_relativity``, ``mean_premium``, ``expected_cost`` and ``bias``.

        The bias is the mean premium over the expected cost, less one. The weight is that of the policies in force.
        """
        moments, rates = self._moments, self._solution.rates
        premiums, costs = measures.mean_premiums(*self._terms), measures.expected_costs(moments)
        columns = {
            "weight": moments.weights,
            "rate": rates,
            "mean_relativity": premiums / rates,
            "mean_premium": premiums,
            "expected_cost": costs,
            "bias": premiums / costs - 1,
        }
        return pd.DataFrame(columns, index=self.portfolio.names)

    @property
    def hmse(self) -> float:
        """The mean squared gap between a policy's expected cost and its premium."""
        return measures.hmse(*self._terms)

    @property
    def fix(self) -> float:
        """Oh's fairness index, from 0 for no double counting to 1."""
        return measures.fix(*self._terms)

    @property
    def tan_fairness(self) -> float:
        """The part of the a priori premium's variance that the level explains. NaN where all classes are alike."""
        return measures.tan_fairness(self._moments)

    @property
    def balance(self) -> float:
        """Premium income over expected claims."""
        return measures.balance(*self._terms)

    @property
    def observed_balance(self) -> float:
        """`balance` against what was observed: times the portfolio's own. NaN for a portfolio that no fit made."""
        own = self.portfolio.observed_balance
        return np.nan if own is None else self.balance * own

    @property
    def spread(self) -> float:
        """The highest relativity over the lowest. With individual tables, the largest such ratio."""
        table = self._solution.table
        return float(np.max(np.nanmax(table, axis=-1) / np.nanmin(table, axis=-1)))

    @property
    def rsal(self) -> float:
        """Lemaire's relative stationary average level: where the mean relativity lies, from 0 at the lowest to 1.

        A low value means that policies crowd at the best levels. It is NaN for a flat table. With individual tables it
        is the mean of the classes' own.
        """
        return measures.rsal(self._moments, self._solution.table)

    @property
    def cv(self) -> float:
        """Lemaire's coefficient of variation of the premium, for one base rate: that of the relativity paid."""
        return measures.variation(self._moments, self._solution.table)

    @property
    def measures(self) -> pd.Series:
        """`hmse`, `fix`, `tan_fairness`, `balance` and `spread` together."""
        return pd.Series({name: getattr(self, name) for name in ("hmse", "fix", "tan_fairness", "balance", "spread")})

    @property
    def trace(self) -> pd.DataFrame | None:
        """For the full method, ``hmse`` and ``fix`` after each step, and what it ``updated``. Otherwise None."""
        steps = self._solution.steps
        return pd.DataFrame(steps).rename_axis("step") if steps else None

    @property
    def scale(self) -> Scale:
        """The scale with the relativities of `table`. A `ValueError` if some level has none."""
        missing = self._scale._index[np.isnan(self._relativities)].tolist()
        if missing:
            raise ValueError(
                f"Level {first_few(missing)} has no optimal relativity. Choose one, and use "
                "scale.with_relativities(tariff.table['relativity'].fillna(...))."
            )
        return self._scale.with_relativities(self._relativities)

    def rebalanced(self) -> Tariff:
        """This tariff with all relativities scaled by one factor, so that premium income equals expected claims."""
        return self._changed("rebalanced", self._solution.rates, self._solution.table / self.balance)

    def unbiased(self) -> Tariff:
        """This table with the rates at which each class pays its expected cost: Lemma 2 of Oh et al."""
        table = self._solution.table
        return self._changed("unbiased", measures.unbiased_rates(self._moments, table), table)

    def summary(self) -> str:
        """The table and the measures, as text."""
        return self._summary(self.table)

    def _summary(self, by_level: pd.DataFrame) -> str:
        basis = "stationary" if self.sojourn is None else f"sojourn {repr(self.sojourn)[len('<Sojourn: ') : -1]}"
        figures = [f"{_MEASURES[str(name)]:<15}{value:.6g}" for name, value in self._all_measures.dropna().items()]
        table = by_level.reset_index().to_string(index=False, float_format="{:.4f}".format, na_rep="none")
        return "\n".join([f"Relativities ({self.method}; {basis})", "", table, "", *figures, *self._note])

    def _repr_html_(self) -> str:
        return as_html(f"Relativities ({self.method})", self.table, self._all_measures.to_frame("value"))

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _all_measures(self) -> pd.Series:
        return pd.Series({name: getattr(self, name) for name in _MEASURES})

    @property
    def _note(self) -> list[str]:
        """The lines that end a summary with what the portfolio assumed."""
        return ["", *textwrap.wrap(self.portfolio.note, 100)] if self.portfolio.note else []

    @property
    def _terms(self) -> tuple[Moments, Floats, Floats]:
        return self._moments, self._solution.rates, self._solution.table

    @cached_property
    def _relativities(self) -> Floats:
        moments, table = self._moments, self._solution.table
        if table.ndim == 1:
            return table
        sums = moments.weights @ (moments.shares * np.nan_to_num(table))
        return np.divide(sums, moments.probabilities, out=np.full(len(sums), np.nan), where=moments.visited)

    def _changed(self, how: str, rates: Floats, table: Floats) -> Tariff:
        return replace(self, method=f"{self.method}, {how}", _solution=Solution(rates, table))
