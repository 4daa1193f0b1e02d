"""Years whose claim frequency is far from the others'. A low last year is the usual sign of claims not yet reported."""

from __future__ import annotations

import numpy as np

from bmsfit.panel.arrays import Flags, sum_by
from bmsfit.panel.contracts.panel import Panel

_GAP = 0.1  # in the logarithm of the frequency
_STEP = 0.2  # the same, from the year after
_CHANCE = 3.5  # standard errors
_SCATTER = 3 * 1.4826  # median absolute deviations of the other years: three standard deviations of a normal
_CONTROL = "give it a term of its own that is no rating factor, as in control(C(year))"


def odd_years(panel: Panel, claims: str, used: Flags | None = None) -> list[str]:
    """One note for each odd year among the contracts `used`. A contract belongs to the year in which it starts.

    A year is odd if its distance from the median of the others is large, and is beyond both chance and those years'
    own scatter. So a steady trend is not odd. Nor is a gradual change in a book's early years.
    """
    layout = panel.internal.layout
    counts = layout.by_contract(panel.internal.counts(claims, used)).astype(float)
    exposure = layout.by_contract(panel.internal.known_exposures() * (1 if used is None else used))
    insured = exposure > 0
    counts, exposure = counts[insured], exposure[insured]
    years, year = np.unique(layout.year[layout.opening][insured], return_inverse=True)
    if len(years) < 2 or not counts.any():
        return []
    observed, size = sum_by(year, counts, len(years)), sum_by(year, exposure, len(years))
    frequency = observed / size
    # A total's variance over its mean. It is far above 1 where a few contracts have many claims.
    dispersion = max(((counts - frequency[year] * exposure) ** 2).sum() / observed.sum(), 1.0)
    logs, notes = np.log(np.maximum(observed, 0.5) / size), []
    after = logs[-1]  # of the next year that is not odd
    for place in reversed(range(len(years) == 2, len(years))):  # of two years, the later one is in doubt
        others = np.arange(len(years)) != place
        usual = np.median(logs[others])
        gap, expected = logs[place] - usual, np.exp(usual) * size[place]
        error = np.sqrt(dispersion * (1 + size[place] / size[others].sum())) / 2  # of the square root of a count
        beyond_chance = abs(np.sqrt(observed[place]) - np.sqrt(expected)) > _CHANCE * error
        recent = place >= len(years) - 2
        far = abs(gap) > max(_GAP, _SCATTER * np.median(np.abs(logs[others] - usual)))
        if not (beyond_chance and far and (recent or abs(logs[place] - after) > _STEP)):
            after = logs[place]
        else:
            advice = f"Check that its claims and exposure are complete and counted once, or {_CONTROL}."
            if gap < 0 and recent:
                advice = (
                    "Its claims may not all be reported yet, which makes premiums too low and recent levels too good. "
                    f"Leave it out, or {_CONTROL}."
                )
            notes.append(
                f"The frequency of {claims!r} in {years[place]} is {frequency[place]:.3g}, and the median of the other "
                f"years is {np.exp(usual):.3g}. {advice}"
            )
    return notes[::-1]
