"""The maximum of a count regression's likelihood: the highest one, where it has several."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from bmsfit.models.fitting.newton import Optimum, maximise
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.models.frequency.likelihood import Counts, bordered, objective, slopes
from bmsfit.panel.arrays import Floats

_FAINT = 0.05  # a type 2 dispersion below this may be the lesser of two maxima
_PROBES = 10 ** np.arange(-2.5, 1.1, 0.5)
_DOMINANT = 0.05  # one contract's share of the squared residuals, from which it can make a maximum of its own
_NO_TAU = 0.003  # a dispersion so small that a climb from far above is on its way to the Poisson
_FAR = (0.5, 5.0, 100.0)  # the dispersions from which such a likelihood is climbed as well


@dataclass(frozen=True, eq=False)
class Solution:
    """A maximum. Its point is the coefficients, followed by log tau unless tau is zero."""

    optimum: Optimum
    width: int
    has_rival: bool = False  # a lower maximum was met too

    @property
    def llf(self) -> float:
        return self.optimum.value

    @property
    def coefficients(self) -> Floats:
        return self.optimum.point[: self.width]

    @property
    def tau(self) -> float:
        return float(np.exp(self.optimum.point[-1])) if len(self.optimum.point) > self.width else 0.0


def solve(
    counts: Counts, family: Family, spread: Floats, start: Floats | None = None, guide: Floats | None = None
) -> Solution:
    """Maximise the likelihood. `start` is a point nearby, as in `Solution`, and `guide` is as for `maximise`."""
    width = counts.design.width
    likelihood, with_tau = partial(objective, counts, family), np.append(spread, 1.0)
    fragile = family is not POISSON and is_fragile(counts)
    if start is not None and (len(start) > width or family is POISSON) and not fragile:
        optimum = maximise(likelihood, start, with_tau[: len(start)], guide)
        if optimum.converged and (family is POISSON or abs(optimum.last_step[-1]) < 0.05):
            return Solution(optimum, width)

    flat = _flat_start(counts, counts.claims)
    mean = counts.claims.mean() if counts.weight is None else np.mean(counts.claims * counts.weight)
    poisson = maximise(likelihood, flat, spread, counts.design.plain_gram * mean if counts.design.is_costly else None)
    if family is POISSON:
        return Solution(poisson, width)
    tau = np.divide(*family.slope_at_zero(*counts.by_contract(np.maximum(np.exp(counts.eta(poisson.point)), 1e-100))))
    maxima = [poisson] if tau <= 0 else []  # the likelihood falls as tau leaves zero
    if tau > 0:
        near = np.append(poisson.point, np.log(min(tau, 10.0)))
        optimum = maximise(likelihood, near, with_tau, _guide(counts, family, poisson, near))
        maxima.append(optimum if optimum.value > poisson.value or not optimum.converged else poisson)

    first = Solution(maxima[0], width)
    if fragile:
        robust = _flat_start(counts, np.minimum(counts.claims, 1 + 3 * np.median(counts.claims)))
        starts = [
            np.append(point, np.log(far)) for far in _FAR for point in (poisson.point, robust)[: 3 - family.power]
        ]
    else:
        starts = _second_peak(counts, family, first) if first.tau < (_FAINT if family.power == 2 else 1e-8) else []
    for point in starts + ([start] if fragile and start is not None and len(start) > width else []):
        optimum = maximise(likelihood, point, with_tau, abandon=partial(_is_known, maxima, width))
        if optimum.converged and abs(optimum.last_step[-1]) < 0.05:
            maxima.append(optimum)
    best = max(maxima, key=lambda optimum: optimum.value + 1e-6 * (optimum is maxima[0] and optimum.converged))
    return Solution(best, width, has_rival=any(optimum.value < best.value - 1e-5 for optimum in maxima))


def _is_known(maxima: list[Optimum], width: int, point: Floats) -> bool:
    """Whether a climb has come within half a standard error of one of the `maxima`, which is then where it ends."""
    for optimum in maxima:
        gap = point[: len(optimum.point)] - optimum.point
        tau_agrees = point[-1] < np.log(_NO_TAU) if len(gap) == width else abs(gap[-1]) < 0.25
        if optimum.converged and tau_agrees and gap @ optimum.information @ gap < 0.25:
            return True
    return False


def is_fragile(counts: Counts) -> bool:
    """Whether one contract has a large share of the squared residuals about the overall frequency.

    The likelihood can then have one maximum that bends to this contract, and another that puts it down to chance.
    """
    claims, exposure, weight = counts.by_contract(np.exp(counts.log_exposure))
    mean = exposure * max(float(weight @ claims), 1e-3) / (weight @ exposure)
    squares = (claims - mean) ** 2
    return any(terms.max() > _DOMINANT * (weight @ terms) for terms in (squares, squares / mean))


def _guide(counts: Counts, family: Family, poisson: Optimum, point: Floats) -> Floats | None:
    """The information with a dispersion is near the Poisson's."""
    if not counts.design.is_costly:
        return None
    at = slopes(counts, family, point)
    shrink = at.curvature.sum() / (counts.claims if counts.weight is None else counts.claims * counts.weight).sum()
    return bordered(poisson.information * shrink, np.zeros(len(poisson.point)), abs(at.t_t))


def _second_peak(counts: Counts, family: Family, first: Solution) -> list[Floats]:
    """A point from which to climb to a maximum at a larger tau, if the likelihood rises again beyond `first`.

    Contracts with many claims, such as fleets in a category of their own, rule the slope near tau = 0. Further out
    they weigh no more than the rest.
    """
    points = [np.append(first.coefficients, np.log(tau)) for tau in _PROBES if tau > first.tau]
    with np.errstate(all="ignore"):
        values = np.array([slopes(counts, family, point).value for point in points])
    rising = np.flatnonzero(values[1:] > values[:-1]) + 1
    return [points[rising[values[rising].argmax()]]] if len(rising) else []


def _flat_start(counts: Counts, claims: Floats) -> Floats:
    """The coefficients that come nearest to giving every row the overall frequency of `claims`."""
    weight = 1.0 if counts.weight is None else counts.weight
    exposure = weight * np.exp(counts.log_exposure)
    level = np.log(max(float(np.sum(weight * claims)), 1e-3) / exposure.sum())
    design = counts.design
    if design.has_intercept:
        return np.append(level, np.zeros(design.width - 1))
    gram = design.gram(exposure)
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    return np.linalg.lstsq(gram / np.outer(scale, scale), design.transpose_dot(exposure * level) / scale)[0] / scale
