"""A synthetic panel like the collision cover that Ahn et al. fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.datasets.sizes import check_size
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales import checks

FIRST_YEAR = 2006
TYPES = ("Miscellaneous", "City", "County", "School", "Town", "Village")

# Table 7 of Ahn et al.: the intercept, the types after the first, and coverages 2 and 3.
FREQUENCY = (-2.767, 0.597, 1.907, 0.411, -1.351, -0.012, 1.247, 2.139)
SEVERITY = (8.829, -0.036, 0.341, -0.173, 0.497, 0.316, 0.180, -0.027)
SHAPE, SIGMA2_FREQUENCY, SIGMA2_SEVERITY, RHO = 0.670, 0.992, 0.293, -0.447

# Types by coverages. The paper prints only the margins (Table 4). These were solved by least squares from its Tables
# 6 and 8 under those margins. They are weakly identified, so they are not the fund's true counts.
CLASS_WEIGHTS = (
    (0.03562, 0.0, 0.01469),
    (0.0, 0.0022, 0.09438),
    (0.00186, 0.0, 0.11281),
    (0.16431, 0.17013, 0.02973),
    (0.06363, 0.07459, 0.03081),
    (0.06858, 0.08508, 0.05157),
)


def simulate_lgpif(seed: int | None = 0, *, entities: int = 497, years: int = 5) -> Panel:
    """A synthetic panel from Model 2 of Ahn et al., with the estimates of their Table 7 as the truth.

    Counts are Poisson and claim sizes gamma with shape 0.670. Each entity has two lognormal effects, with log
    variances 0.992 and 0.293 and a correlation of -0.447. The true model is::

        FrequencySeverity("claims ~ type + C(coverage)", "amount ~ type + C(coverage)")

    Parameters
    ----------
    seed : int or None
        The same seed gives the same panel. None takes a fresh one.
    entities : int
        They are shared among the classes in fixed proportions, whatever the seed.
    years : int
        From 2006 on. Every entity is insured throughout.

    Returns
    -------
    Panel
        By ``entity`` and ``year``, with the category ``type``, ``coverage`` from 1 to 3, the count ``claims`` and
        their total ``amount``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.simulate_lgpif()
    <Panel: 2,485 contracts of 497 policies, 2006 to 2010>
    """
    entities, years = checks.whole("entities", entities, 1), checks.whole("years", years, 1)
    check_size(entities, years)
    rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))
    edges = np.cumsum(CLASS_WEIGHTS) / np.sum(CLASS_WEIGHTS)
    kind, coverage = np.divmod(rng.permutation(np.searchsorted(edges, (np.arange(entities) + 0.5) / entities)), 3)

    def mean(coefficients: tuple[float, ...], sigma2: float, score: np.ndarray) -> np.ndarray:
        linear = coefficients[0] + np.r_[0, coefficients[1:6]][kind] + np.r_[0, coefficients[6:]][coverage]
        return np.repeat(np.exp(linear + np.sqrt(sigma2) * score - sigma2 / 2), years)

    first, second = rng.standard_normal((2, entities))
    claims = rng.poisson(mean(FREQUENCY, SIGMA2_FREQUENCY, first))
    severity = mean(SEVERITY, SIGMA2_SEVERITY, RHO * first + np.sqrt(1 - RHO**2) * second)
    cents = np.ceil(100 * rng.gamma(claims * SHAPE, severity / SHAPE))  # upwards, so that no claim costs nothing
    frame = pd.DataFrame(
        {
            "entity": np.repeat(np.arange(1, entities + 1), years),
            "year": np.tile(FIRST_YEAR + np.arange(years), entities),
            "type": pd.Categorical.from_codes(np.repeat(kind, years), TYPES),
            "coverage": np.repeat(coverage + 1, years),
            "claims": claims,
            "amount": cents / 100,
        }
    )
    return Panel(frame, id="entity", period="year")
