"""Signs that a new claim file is not what the fit's was: it has other codes, or misses some of the contracts' years."""

from __future__ import annotations

import numpy as np

from bmsfit.errors import first_few, warn
from bmsfit.models.fitting.estimates import Source
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.rules import ReadingRules

_BEYOND_CHANCE = 12.0  # expected claims, of which none came
_LAG = 92  # days for which the latest rows may lack claims, as they are booked ahead or their claims are unreported


def check_claim_file(source: Source, panel: Panel) -> None:
    """Warn of them. `panel` was read with a claim file, for the fit of this `source`."""
    if (rules := panel.internal.rules) is None or not rules.counted_columns:
        return
    if source.rules is not None and source.rules.claim_where == rules.claim_where:
        _check_codes(source.rules, rules)
    _check_years(panel, rules.counted_columns[0], source.claims / source.years)


def _check_codes(fitted: ReadingRules, rules: ReadingRules) -> None:
    known = fitted.claim_labels or ()
    columns = {label.partition(": ")[0] for label in known}
    if new := [each for each in rules.claim_labels or () if each not in known and each.partition(": ")[0] in columns]:
        warn(
            f"The claim file has labels that the fit's had not: {first_few([*map(repr, new)])}. The rule "
            f"claim_where={rules.claim_where!r} was not written for them, so check that it counts the right claims."
        )


def _check_years(panel: Panel, counts: str, frequency: float) -> None:
    """`frequency` is the fitted book's claims a year."""
    rows = panel.internal
    time, exposure = rows.layout.time, rows.known_exposures()
    claimed = time[rows.counts(counts) > 0]
    if len(claimed):
        ends = {"first": time < claimed.min(), "last": time > claimed.max() + _LAG * rows.layout.dated}
    else:
        ends = {"": np.ones(len(time), dtype=bool)}
    for end, without in ends.items():
        if (expected := frequency * exposure[without].sum()) > _BEYOND_CHANCE:
            periods = panel.frame[panel.period].iloc[rows.layout.user_rows(np.flatnonzero(without))]
            span = dict.fromkeys(str(period).removesuffix(" 00:00:00") for period in (periods.min(), periods.max()))
            unless = "Unless they are still to run, the" if end == "last" else "The"
            warn(
                f"No claim falls on the {without.sum():,} rows of {' to '.join(span)}, where about {expected:,.0f} "
                f"were to be expected. {unless} claim file misses them, and they count as free of claims. Give a file "
                "that covers all the contracts."
            )
