"""How the prior mean of a policy's effect may vary with its first level: a curve that the claims must earn.

A series is a set of levels whose order is known. Within it, each level stands at z, the normal score of its policies'
middle rank, so only the order of the labels matters and a thin tail is short. The logarithm of the prior mean is

    the series' own height + its slope * z + a random walk in z.

The heights, the slopes and the walk's steps are normal with mean zero, which is a ridge penalty on their coefficients.
Each of the three kinds has one variance, that under which the claims are likeliest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bmsfit.panel.arrays import Floats, Ints

_HEIGHT, _SLOPE, _STEP = range(3)
_DEVIATIONS = np.geomspace(0.005, 1.0, 24)  # those tried. The largest keeps a level with no claims well above zero.
_FIRST_DEVIATION = 0.3
_SHORTEST_STEP = 0.15  # in z. The curve is straight between its knots, so some hundred levels need some twenty.


@dataclass(frozen=True, eq=False)
class Curve:
    """The log prior means are ``basis @ u``, less a constant."""

    basis: Floats  # (levels, columns)
    kinds: Ints  # (columns,)

    @classmethod
    def of(cls, series: Sequence[Sequence[int]], policies: Floats) -> Curve:
        """`series` hold the places of the levels, each in its order, and `policies` start at each level."""
        held = [np.array(places) for places in series if policies[list(places)].any()]
        columns, kinds = [], []
        for places in held:
            height = [(_HEIGHT, np.ones(len(places)))] * (len(held) > 1)
            for kind, values in [*height, *_along(policies[places])]:
                columns.append(np.bincount(places, values, len(policies)))
                kinds.append(kind)
        return cls(np.array(columns, dtype=float).reshape(len(kinds), len(policies)).T, np.array(kinds, dtype=np.intp))

    @property
    def first_ridge(self) -> Floats:
        """(columns,) one over each coefficient's variance, for a first fit."""
        return np.full(len(self.kinds), _FIRST_DEVIATION**-2)

    def likeliest_ridge(self, u: Floats, covariance: Floats) -> Floats:
        """The ridge that maximises the marginal likelihood, from the estimates of the first fit.

        Near them the log-likelihood is ``b'u - u'Hu / 2``. For u with the diagonal covariance S S, and with
        ``A = I + S H S``, its integral has the logarithm ``((S b)' A^-1 (S b) - log det A) / 2``.
        """
        precision = np.linalg.inv(covariance)
        sizes, axes = np.linalg.eigh(precision - np.diag(self.first_ridge))
        b, information = precision @ u, axes * np.maximum(sizes, 0.0) @ axes.T

        def marginal(deviations: Floats) -> float:
            s = deviations[self.kinds]
            a = np.eye(len(s)) + information * np.outer(s, s)
            return float(s * b @ np.linalg.solve(a, s * b) - np.linalg.slogdet(a)[1]) / 2

        best, present = np.full(3, _FIRST_DEVIATION), np.unique(self.kinds)[::-1]
        for kind in np.tile(present, len(present)):  # one kind at a time, in as many rounds as there are kinds
            best = max((np.where(np.arange(3) == kind, tried, best) for tried in _DEVIATIONS), key=marginal)
        return best[self.kinds] ** -2


def _along(policies: Floats) -> list[tuple[int, Floats]]:
    """The slope and the steps of one series, each with a mean of zero over its policies."""
    if np.count_nonzero(policies) < 2:
        return []
    ranks = (np.cumsum(policies) - policies / 2) / policies.sum()
    z = ndtri(np.clip(ranks, *ranks[policies > 0][[0, -1]]))
    knots: list[float] = []
    for own in z[np.argsort(-policies, kind="stable")]:  # the fullest levels first
        if all(abs(own - knot) >= _SHORTEST_STEP for knot in knots):
            knots.append(own)
    low, length = np.sort(knots)[:-1], np.diff(np.sort(knots))
    steps = np.clip((z[:, None] - low) / length, 0, 1) * np.sqrt(length)
    columns = [(_SLOPE, z), *((_STEP, step) for step in steps.T)]
    return [(kind, values - np.average(values, weights=policies)) for kind, values in columns]
