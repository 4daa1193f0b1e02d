"""How a scale treats one policy or a whole portfolio: the calculations behind the methods of `Scale`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio, warn_of_other_count
from bmsfit.scales.portfolio.occupancy import check_cells, class_occupancy, in_batches, occupancy
from bmsfit.scales.portfolio.quadrature import Integrand, class_means
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.transitions import rules
from bmsfit.scales.transitions.chain import Chain, count_probabilities
from bmsfit.scales.transitions.rules import Floats
from bmsfit.scales.transitions.states import States


def claim_counts(scale: States, rate: float, dispersion: float) -> Floats:
    """The checked claim-count probabilities (counts,) of one policy."""
    means = np.array([checks.rate("rate", rate)])
    return count_probabilities(means, scale.rule.shape[1], checks.number("dispersion", dispersion, 0))[:, 0]


def _dispersion(scale: States, risk: float | Portfolio, dispersion: float, values: int = 1) -> float:
    """The dispersion of the claims that move `scale`, after the checks of a portfolio with `values` for each class."""
    if not isinstance(risk, Portfolio):
        return checks.number("dispersion", dispersion, 0)
    if dispersion:
        raise ValueError("A portfolio has its own dispersion. Give it as Portfolio(..., dispersion=).")
    check_cells(risk, values)
    warn_of_other_count(scale, risk)
    return risk._driving.dispersion


def _mean(integrand: Integrand, risk: float | Portfolio) -> Floats:
    """The value (functions,) of `integrand` at one claim rate, or its mean over a portfolio."""
    if isinstance(risk, Portfolio):
        return risk.weights @ class_means(integrand, risk._driving.rates, risk._driving.effect)[0]
    return integrand.values(np.array([checks.rate("A rate", risk)]))[0, :, 0]


def _axis(scale: States, states: bool) -> pd.Index:
    return pd.Index(scale.states, name="state") if states else scale._index


def steady(
    scale: States, risk: float | Portfolio, sojourn: Sojourn | None, dispersion: float, states: bool
) -> pd.Series:
    """The stationary or the age-corrected distribution."""
    dispersion = _dispersion(scale, risk, dispersion)
    if isinstance(risk, Portfolio):
        spent = risk.weights @ class_occupancy(scale, risk, sojourn, costs=False, states=states)[0]
    else:
        spent = _mean(Integrand(occupancy(scale, sojourn, dispersion, states=states)), risk)
    return pd.Series(spent / spent.sum(), index=_axis(scale, states), name="probability")


def _walk(scale: States, probabilities: Floats, start: int, last: int) -> Iterator[Floats]:
    """The distributions (states, nodes) of the years 0 to `last`."""
    shares = np.zeros((len(scale.states), probabilities.shape[1]))
    shares[start] = 1
    yield shares
    for _ in range(last):
        shares = scale._chain.advance(shares, probabilities)
        yield shares


def transient(
    scale: States, risk: float | Portfolio, years: int | Iterable[int], start: int, dispersion: float, states: bool
) -> pd.Series | pd.DataFrame:
    """The distribution after `years`, or a row for each of several."""
    asked = checks.several_years(years)
    dispersion, wanted = _dispersion(scale, risk, dispersion, len(asked) * len(_axis(scale, states))), set(asked)

    def values(means: Floats) -> Floats:
        walk = _walk(scale, count_probabilities(means, scale.rule.shape[1], dispersion), start, max(asked))
        kept = {year: at if states else scale._membership @ at for year, at in enumerate(walk) if year in wanted}
        return np.concatenate([kept[year] for year in asked])[None]

    shares = _mean(Integrand(in_batches(values, scale)), risk).reshape(len(asked), -1)
    frame = pd.DataFrame(shares, index=pd.Index(asked, name="year"), columns=_axis(scale, states))
    return frame if isinstance(years, Iterable) else frame.iloc[0].rename("probability")


def distances(scale: States, risk: float | Portfolio, years: int, start: int, dispersion: float) -> pd.Series:
    """The summed absolute gaps between the levels' distribution in the years 0 to `years` and the stationary one."""
    years = checks.years("years", years)
    dispersion = _dispersion(scale, risk, dispersion, years)
    chain = scale._chain if start == scale._entry_state else replace(scale, _entry_state=start)._chain

    def values(means: Floats) -> Floats:
        probabilities = count_probabilities(means, chain.counts, dispersion)
        limit = chain.stationary(probabilities)
        walk = _walk(scale, probabilities, start, years)
        return np.array([np.abs(scale._membership @ (shares - limit)).sum(axis=0) for shares in walk])[None]

    # A gap is a difference, so one near zero is all rounding. Its kinks also limit what interpolation can reach.
    gaps = _mean(Integrand(in_batches(values, scale), floor=1e-5, roughness=1e-8, smoothness=1e-8), risk)
    return pd.Series(gaps, name="distance").rename_axis("year")


def second_eigenvalue(scale: States, probabilities: Floats) -> float:
    """The second largest modulus among the eigenvalues of the transition matrix on the states that can be reached.

    Taken from the matrix as it stands it can be wrong in the first digit: a zero eigenvalue of multiplicity n moves by
    the n-th root of the rounding error, and a long scale's matrix is far from normal. So states that move alike are
    merged, and the rest are scaled by the roots of their stationary probabilities.
    """
    rule = scale.rule
    if scale._entry_state is not None:
        rule = rules.restrict(rule, np.flatnonzero(rules.reachable(rule, scale._entry_state)))
    chain = Chain(rules.merge_alike(rule))
    if chain.states == 1:
        return 0.0
    if len(chain.closed_sets) > 1:
        return 1.0
    matrix, closed = chain.matrix(probabilities), chain.closed_sets[0]
    passing = np.setdiff1d(np.arange(chain.states), closed)
    roots = np.sqrt(np.maximum(chain.stationary(probabilities[:, None])[closed, 0], 1e-300))
    blocks = matrix[np.ix_(closed, closed)] * roots[:, None] / roots, matrix[np.ix_(passing, passing)]
    moduli = np.abs(np.concatenate([np.linalg.eigvals(block) for block in blocks]))
    return min(float(np.sort(moduli)[-2]), 1.0)


def average_premium(scale: States, rates: ArrayLike, sojourn: Sojourn | None, dispersion: float) -> float | pd.Series:
    """The mean relativity at each claim rate."""
    return _by_rate(_premium_curve(scale, sojourn, dispersion), rates, "average_premium")


def efficiency(scale: States, rates: ArrayLike, sojourn: Sojourn | None, dispersion: float) -> float | pd.Series:
    """Loimaranta's efficiency at each claim rate."""
    curve = _premium_curve(scale, sojourn, dispersion)
    return _by_rate(lambda points: _elasticities(curve, points), rates, "efficiency")


def _by_rate(function: Callable[[Floats], Floats], rates: ArrayLike, name: str) -> float | pd.Series:
    points = checks.rates(rates, zero=True)
    values = function(points)
    return float(values[0]) if np.ndim(rates) == 0 else pd.Series(values, pd.Index(points, name="rate"), name=name)


def _premium_curve(scale: States, sojourn: Sojourn | None, dispersion: float) -> Callable[[Floats], Floats]:
    """The function from claim rates to mean relativities: equations (1) and (10) of Asmussen."""
    prices, time_spent = scale._prices(), occupancy(scale, sojourn, checks.number("dispersion", dispersion, 0))

    def curve(rates: Floats) -> Floats:
        spent = time_spent(rates)[0]
        return prices @ spent / spent.sum(axis=0)

    return curve


def _elasticities(curve: Callable[[Floats], Floats], rates: Floats) -> Floats:
    """The slope of `curve` on logarithmic axes, by a central difference of the fourth order."""
    step = 1e-4
    logs = np.log(curve((rates * np.exp(step * np.array([-2, -1, 1, 2]))[:, None]).ravel())).reshape(4, -1)
    return (8 * (logs[2] - logs[1]) - (logs[3] - logs[0])) / (12 * step)
