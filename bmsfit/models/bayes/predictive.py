"""Posterior predictive checks. Each copy of the panel has new effects, so their distribution is checked as well."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.models.effects.outcomes import Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.effects.uncertainty import generator
from bmsfit.models.fitting.results import check_alpha
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.scales import checks


def posterior_predictive(fit: EffectFit, panel: Panel, draws: int, seed: int | None) -> Any:
    """See `PosteriorFit.posterior_predictive`."""
    from bmsfit.models.bayes import compat

    require_panel(panel)
    size = checks.whole("draws", draws, 1) * len(panel)
    limits.DRAWN_VALUES.check(size, "The sample would hold {} values", "Lower draws, or select some policies.")
    names = [encoder.response for encoder in fit._encoders]

    def columns(outcomes: Outcomes) -> list[np.ndarray]:
        return [
            panel.internal.layout.unsort(values) for values in (outcomes.claims, outcomes.amounts) if values is not None
        ]

    observed = dict(zip(names, columns(fit._outcomes(panel)), strict=True))
    copies = zip(*map(columns, _copies(fit, panel, draws, seed)), strict=True)
    simulated = {name: np.array([values]) for name, values in zip(names, copies, strict=True)}
    return compat.inference_data(
        posterior_predictive=compat.dataset(simulated, ("chain", "draw", "contract")),
        observed_data=compat.dataset(observed, ("contract",)),
    )


def predictive_check(fit: EffectFit, panel: Panel, draws: int, seed: int | None, alpha: float) -> pd.DataFrame:
    """See `PosteriorFit.predictive_check`."""
    require_panel(panel)
    check_alpha(alpha)
    outcomes = fit._outcomes(panel)
    if not outcomes.exposure.any():
        raise DataError(f"Column {panel.exposure!r} is zero throughout, so there is nothing to check.")
    layout, rates = panel.internal.layout, fit._a_priori(panel, outcomes.exposure > 0)[0]
    policy, expected = layout.policy[layout.opening], layout.by_contract(rates * outcomes.exposure)

    def statistics(rows: Outcomes) -> dict[str, float]:
        claims, exposure = layout.by_contract(rows.claims), layout.by_contract(rows.exposure)
        amounts = None if rows.amounts is None else layout.by_contract(rows.amounts)
        return _statistics(Outcomes(claims, exposure, amounts), policy, expected)

    observed = pd.Series(statistics(outcomes))
    copies = pd.DataFrame([statistics(copy) for copy in _copies(fit, panel, draws, seed)])
    table = {
        "observed": observed,
        "median": copies.median(),
        "lower": copies.quantile(alpha / 2),
        "upper": copies.quantile(1 - alpha / 2),
        "p_value": (np.sign(copies - observed).mean() + 1) / 2,
    }
    return pd.DataFrame(table).rename_axis("statistic")


def _copies(fit: EffectFit, panel: Panel, draws: int, seed: int | None) -> Iterator[Outcomes]:
    limits.PREDICTIVE_DRAWS.check(checks.whole("draws", draws, 1), "draws is {}")
    rng, exposure = generator(seed), fit._exposures(panel)
    means = fit._pricer(panel, exposure > 0)
    for values in fit._draws(int(draws), rng):
        priced = means(values)
        tail = fit.model._own_tail(values[fit._width :], fit._first_rates(panel, priced[0]).a_priori)
        yield fit.model._simulate(tail, panel.internal.layout.policy, exposure, priced, rng)


def _statistics(outcomes: Outcomes, policy: Ints, expected: Floats) -> dict[str, float]:
    """`expected` holds the contracts' a priori claims."""
    insured = outcomes.exposure > 0
    claims, policy, expected = outcomes.claims[insured], policy[insured], expected[insured]
    totals, means, lengths = sum_by(policy, claims, 0), sum_by(policy, expected, 0), np.bincount(policy)
    # Given its total, a policy's claims fall on its contracts as a multinomial, whatever its effect.
    given_total = expected * totals[policy] / means[policy]
    pearson = ((claims - given_total) ** 2)[given_total > 0] / given_total[given_total > 0]
    freedom = (lengths[totals > 0] - 1).sum()
    statistics = {
        "claims": claims.sum(),
        "claim-free contracts": np.mean(claims == 0),
        "claim-free policies": np.mean(totals[lengths > 0] == 0),
        "largest count": claims.max(),
        "dispersion between policies": np.mean((totals - means)[lengths > 0] ** 2 / means[lengths > 0]),
        "dispersion within policies": pearson.sum() / freedom if freedom else np.nan,
    }
    if outcomes.amounts is not None:
        amounts = outcomes.amounts[insured]
        logs = pd.Series(np.log(amounts[claims > 0] / claims[claims > 0]))
        statistics |= {
            "amount": amounts.sum(),
            "largest amount": amounts.max(),
            "mean log claim size": logs.mean(),
            "sd of log claim size": logs.std(),
        }
    return statistics
