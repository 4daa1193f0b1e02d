"""From insured items to their contract: the risk measure xi.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", Appendix A.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, first_few, warn
from bmsfit.models.count_glm import CountGLM, CountGLMFit
from bmsfit.panel.arrays import Ints, sum_by
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.segments import months_later


def item_risk(formula: str, items: Panel) -> ItemRisk:
    """Fit a Poisson GLM to insured items, so as to sum their expected claims by contract.

    Parameters
    ----------
    formula : str
        The items' claims and covariates, such as ``"claims ~ kind + log(value)"``.
    items : Panel
        One row for each item and period, so its id is the policy's with the item's: ``id=["policy", "item"]``.

    Returns
    -------
    ItemRisk
        The items' fit, which sums their expected claims by contract.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> risk = bf.item_risk("claims ~ log(machines)", panel)  # here each contract is one item
    >>> xi = risk.by_contract(panel, panel)
    """
    return ItemRisk(CountGLM(formula).fit(items))


@dataclass(frozen=True, eq=False)
class ItemRisk:
    """What `item_risk` returns.

    Attributes
    ----------
    fit
        The Poisson GLM of the items.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> risk = bf.item_risk("claims ~ log(machines)", panel)  # here each contract is one item
    >>> "xi" in risk.attach(panel, panel).frame
    True
    """

    fit: CountGLMFit

    def by_contract(self, contracts: Panel, items: Panel) -> pd.Series:
        """xi, the expected claims of each contract's items, on the rows of `contracts`.

        An item belongs to the contract with its values in the contracts' id columns, and with its period. `items` need
        not be those that were fitted, and need no claims. With ``renewal_months``, it belongs to the contract
        in whose term its row starts. Each segment of a contract gets the whole contract's xi.

        Raises
        ------
        DataError
            If a contract has no item.

        Warns
        -----
        BmsfitWarning
            If an item has no contract.
        """
        require_panel(contracts)
        expected = self.fit.predict(items).to_numpy()
        owner = _contract_of(items, contracts)
        matched = owner >= 0
        remedy = "Add its items, or select the contracts that have some. Both tables must write the id alike."
        layout = contracts.internal.layout
        count = int(layout.contract[-1]) + 1
        empty = layout.unsort(layout.on_rows(np.bincount(owner[matched], minlength=count) == 0))
        contracts.internal.refuse(empty, contracts.id[0], "has a contract with no item", remedy)
        if not matched.all():
            rows = first_few(items.frame.index[~matched][:5].tolist(), int((~matched).sum()))
            warn(f"Some items belong to none of these contracts, and count for nothing: rows {rows}.")
        return contracts.internal.aligned(layout.on_rows(sum_by(owner[matched], expected[matched], count)), "xi")

    def attach(self, contracts: Panel, items: Panel, *, name: str = "xi") -> Panel:
        """`contracts` with `by_contract` as a new column, for a term such as ``log(xi)``: equation (A.1)."""
        xi = self.by_contract(contracts, items)
        if name in contracts.frame:
            raise DataError(f"The contracts have a column {name!r} already. Give another name=.")
        return contracts.assign(**{name: xi.to_numpy()})


def _contract_of(items: Panel, contracts: Panel) -> Ints:
    """For each of the items' rows, the number of its contract in panel order, or -1."""
    if items.internal.layout.dated != contracts.internal.layout.dated:
        raise DataError(
            f"Of the items' {items.period!r} and the contracts' {contracts.period!r}, one holds dates and the other "
            "whole numbers. Give each item its contract's own period."
        )
    layout, own = contracts.internal.layout, items.internal.layout
    ids = [
        pd.MultiIndex.from_arrays([np.asarray(panel.column(name)) for name in contracts.id])
        for panel in (items, contracts)
    ]
    policy = ids[1][layout.user_rows(layout.starts)].get_indexer(ids[0])
    months = contracts.renewal_months
    time = own.unsort(own.time if months is None else items.internal.row_time)
    policies, starts = layout.policy[layout.opening], layout.time[layout.opening]
    low = min(time.min(), starts.min())
    span = max(time.max(), starts.max()) - low + 1
    # The last contract that starts on or before the item's row, in the order of policy and time.
    found = np.searchsorted(policies * span + (starts - low), policy * span + (time - low), side="right") - 1
    within = time == starts[found] if months is None else time < months_later(starts, months)[found]
    return np.where((found >= 0) & (policies[found] == policy) & within, found, -1)
