"""Bühlmann and Straub's credibility premium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Floats, sum_by
from bmsfit.panel.contracts.panel import Panel, require_panel


@dataclass(frozen=True, eq=False, repr=False)
class Credibility:
    """The result of `buhlmann_straub`.

    Attributes
    ----------
    collective : float
        The premium of a policy with no past, for one unit of weight.
    between, within : float
        The variance of the policies' true means, and that of one unit of weight around its policy's mean.
    table : DataFrame
        By policy: its total ``weight``, its own ``mean``, its ``credibility``, and its ``premium`` for one unit.

    Examples
    --------
    >>> import bmsfit as bf
    >>> list(bf.buhlmann_straub(bf.datasets.simulate_lgpif(), "claims").table)
    ['weight', 'mean', 'credibility', 'premium']
    """

    collective: float
    between: float
    within: float
    table: pd.DataFrame

    def _repr_html_(self) -> str:
        return as_html(self._title, self.table.head(10))

    def __repr__(self) -> str:
        return f"{self._title}\n\n{self.table.to_string(max_rows=10)}"

    @property
    def _title(self) -> str:
        variances = f"variances of {self.between:,.6g} between policies and {self.within:,.6g} within"
        return f"Bühlmann-Straub: a collective premium of {self.collective:,.6g}, with {variances}"


def buhlmann_straub(panel: Panel, column: str, *, weight: str | None = None, ratio: bool = False) -> Credibility:
    """Credibility premiums for each policy, with the usual unbiased estimates of the two variances.

    A policy with total weight ``w`` has the credibility ``Z = w / (w + within / between)``. Its premium is ``Z`` times
    its own mean, plus ``1 - Z`` times the collective premium. That is the mean of the policies' means, weighted by
    ``Z``, so the premiums add up to what was observed.

    Parameters
    ----------
    panel : Panel
    column : str
        Each contract's total, such as its claims or their amount.
    weight : str, optional
        The column of weights. The default is the exposure. With a tariff's expected claims, premiums are relativities.
    ratio : bool
        Whether `column` holds the total over the weight already, as a loss ratio or a mean claim does.

    Returns
    -------
    Credibility
        The collective premium, the variances, and each policy's premium.

    Raises
    ------
    DataError
        If a value is missing, or there are not two policies, or no policy has two contracts.

    Warns
    -----
    BmsfitWarning
        If the policies differ no more than chance explains. Then all pay the collective premium.

    Examples
    --------
    >>> import bmsfit as bf
    >>> found = bf.buhlmann_straub(bf.datasets.simulate_lgpif(), "claims")
    >>> bool(found.table["credibility"].between(0, 1).all())
    True
    """
    require_panel(panel)
    layout, policies = panel.internal.layout, panel.n_policies
    totals, weights = map(layout.by_contract, _read(panel, column, weight, ratio))
    policy, totals, weights = layout.policy[layout.opening][weights > 0], totals[weights > 0], weights[weights > 0]
    sizes = sum_by(policy, weights, policies)
    seen, whole = np.count_nonzero(sizes), sizes.sum()
    if seen < 2 or len(weights) == seen:
        raise DataError(
            f"The variances need two policies or more, and one with two contracts. The panel has {len(weights):,} "
            f"contracts with a weight above zero, of {seen:,} policies."
        )
    means, overall = sum_by(policy, totals, policies) / np.where(sizes > 0, sizes, 1), totals.sum() / whole
    within = weights @ (totals / weights - means[policy]) ** 2 / (len(weights) - seen)
    between = (sizes @ (means - overall) ** 2 - (seen - 1) * within) / (whole - sizes @ sizes / whole)
    if between > 0:
        credibility = np.divide(sizes, sizes + within / between, out=np.zeros(policies), where=sizes > 0)
        collective = credibility @ means / credibility.sum()
    else:
        warn(
            f"The variance between policies is estimated as {between:.3g}, and is taken as zero: they differ no more "
            "than chance explains. Every policy pays the collective premium."
        )
        between, credibility, collective = 0.0, np.zeros(policies), overall
    premiums = credibility * means + (1 - credibility) * collective
    columns = {
        "weight": sizes,
        "mean": np.where(sizes > 0, means, np.nan),
        "credibility": credibility,
        "premium": premiums,
    }
    return Credibility(float(collective), float(between), float(within), pd.DataFrame(columns, index=panel.policies))


def _read(panel: Panel, column: str, weight: str | None, ratio: bool) -> tuple[Floats, Floats]:
    """Each row's checked total and weight, in panel order."""
    rows, column = panel.internal, panel.resolve(column)
    if weight is None:
        weights = rows.layout.unsort(rows.exposures())
    else:
        weight = panel.resolve(weight)
        weights = rows.numbers(weight)
        bad = ~(np.isfinite(weights) & (weights >= 0))
        rows.refuse(
            bad, weight, "has a weight that is missing, negative or infinite", "Correct it, or remove those rows."
        )
    values = rows.numbers(column)
    rows.refuse(np.isnan(values) & (weights > 0), column, "has a missing value", "Fill it in, or remove those rows.")
    rows.refuse(np.isinf(values), column, "has an infinite value", "Correct it, or remove those rows.")
    totals = np.nan_to_num(values) * (weights if ratio else 1)
    rows.refuse((totals != 0) & (weights == 0), column, "has a total with no weight", "Correct the weight.")
    return rows.layout.sort(totals), rows.layout.sort(weights)
