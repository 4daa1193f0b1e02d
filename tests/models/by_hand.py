"""Claim scores worked out one contract at a time, and fitted by statsmodels."""

import numpy as np  # noqa: F401 (formulas use it)
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf


def walk(history, jumps, low, high, run_length=None, run_bonus=0, level=100):
    """The level before each year of `history`, and after the last. A year is a count for each claim type."""
    levels, run = [level], 0
    for counts in history:
        run = 0 if any(counts) else run + 1
        level += sum(jump * count for jump, count in zip(jumps, counts, strict=True)) - (run > 0)
        if run == run_length:
            level, run = level - run_bonus, 0
        level = min(max(level, low), high)
        levels.append(level)
    return levels


def levels(frame, scope, *rule, **settings):
    found = {}
    for _, rows in frame.sort_values("year").groupby("policy"):
        found.update(zip(rows.index, walk(rows[scope].to_numpy().tolist(), *rule, **settings), strict=False))
    return pd.Series(found).reindex(frame.index)


def poisson(formula, frame, **settings):
    model = smf.glm(formula, frame, family=sm.families.Poisson(), exposure=frame["exposure"])
    return model.fit(tol=1e-12, **settings)
