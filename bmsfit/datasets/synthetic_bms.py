"""A synthetic panel of farms whose claims follow a known bonus-malus model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.datasets.sizes import check_size
from bmsfit.errors import check_choice
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales import checks

LAST_YEAR = 2019
INTERCEPT = -2.0
REGIONS = {"central": 0.0, "east": -0.2, "north": 0.3, "west": 0.1}
PRODUCTS = {"crops": 0.0, "dairy": 0.4, "livestock": 0.2}
LOG_MACHINES = 0.3
OTHER_CLAIMS = 0.5  # their frequency, against that of the machinery claims
LAPSE = 0.04  # a year
MAX_MEAN = 1e9  # claims a year: well below where NumPy's generators fail


def simulate_bms(
    seed: int | None = 0,
    *,
    policies: int = 5_000,
    years: int = 15,
    hidden_years: int = 0,
    jump: int | tuple[int, int] = 3,
    level_min: int = 95,
    level_max: int = 110,
    gamma0: float = 0.1,
    family: str = "poisson",
    tau: float = 0.5,
) -> Panel:
    """A synthetic panel of farms, whose true model is::

        BMS("claims ~ region + product + log(machines)", family, scope="all_claims")

    The intercept is -2. The regions add 0 (central), -0.2 (east), 0.3 (north) and 0.1 (west); the products 0 (crops),
    0.4 (dairy) and 0.2 (livestock); and the coefficient of ``log(machines)`` is 0.3. Other claims have half the
    frequency of machinery claims. Half of the farms are there from the first year, the others join later, and 4% leave
    each year, partway through a contract.

    Parameters
    ----------
    seed : int or None
        The same seed gives the same panel. None takes a fresh one.
    policies, years : int
        The farms, and the years that the panel shows. The last is 2019.
    hidden_years : int
        The farms of the first year joined up to so many years earlier. Their claims in those years moved their levels,
        and are not in the panel: the case for `History`.
    jump : int or pair of int
        The levels that a claim adds, or those of a machinery claim and of another claim.
    level_min, level_max, gamma0
        The scale's limits and slope.
    family : {"poisson", "nb1", "nb2", "pig1", "pig2"}
    tau : float
        The dispersion, for the families that have one.

    Returns
    -------
    Panel
        By ``policy`` and ``year``, with ``exposure``; ``first_year`` and ``tenure``; ``region``, ``product`` and
        ``machines``; the counts ``claims`` (machinery), ``other_claims`` and their sum ``all_claims``; and
        ``true_level``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.simulate_bms(policies=100, years=5).n_policies
    100
    """
    policies, years = checks.whole("policies", policies, 1), checks.whole("years", years, 1)
    hidden_years = checks.whole("hidden_years", hidden_years, 0)
    check_size(policies, years + hidden_years)
    steps = np.array(jump, dtype=object, ndmin=1).tolist()
    if len(steps) not in (1, 2):
        raise ValueError(f"jump takes one number, or two: for a machinery claim and for another claim. Got {jump!r}.")
    jumps = [checks.whole("jump", step, 0) for step in (steps[0], steps[-1])]
    gamma0 = checks.number("gamma0", gamma0, -10, 10)
    if not checks.whole("level_min", level_min, 0) <= 100 <= checks.whole("level_max", level_max, 0):
        raise ValueError(f"The levels {level_min} to {level_max} must include the entry level, 100.")
    check_choice("family", family, ["poisson", "nb1", "nb2", "pig1", "pig2"])
    if checks.number("tau", tau, 0) == 0:
        raise ValueError(f"tau must be positive, not {tau!r}. For no dispersion, use family='poisson'.")

    rng, opening = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0)), LAST_YEAR - years + 1
    founder = rng.random(policies) < 0.5
    first = opening + np.where(
        founder, -rng.integers(hidden_years + 1, size=policies), rng.integers(years, size=policies)
    )
    last = np.maximum(first, opening) + rng.geometric(LAPSE, policies) - 1
    region, product = rng.integers(len(REGIONS), size=policies), rng.integers(len(PRODUCTS), size=policies)
    machines = np.minimum(rng.geometric(0.3, policies), 20)
    linear = np.take([*REGIONS.values()], region) + np.take([*PRODUCTS.values()], product)
    rate = np.exp(INTERCEPT + linear + LOG_MACHINES * np.log(machines))

    level, shown = np.full(policies, 100), []
    for year in range(opening - hidden_years, LAST_YEAR + 1):
        farm = np.flatnonzero((first <= year) & (year <= last))
        exposure = np.where(last[farm] == year, rng.integers(1, 12, len(farm)) / 12, 1.0).round(3)
        mean = exposure * rate[farm] * np.exp(gamma0 * (level[farm] - 100))
        if not mean.max(initial=0) <= MAX_MEAN:
            raise ValueError(f"gamma0={gamma0:g} gives a farm {mean.max():.3g} claims a year. Bring it nearer to 0.")
        claims, other = (_draw(rng, share * mean, family, tau) for share in (1.0, OTHER_CLAIMS))
        if year >= opening:
            shown.append((farm, np.full(len(farm), year), exposure, claims, other, level[farm]))
        step = jumps[0] * claims + jumps[1] * other - (claims + other == 0)
        level[farm] = np.clip(level[farm] + step, level_min, level_max)

    columns = [np.concatenate(parts) for parts in zip(*shown, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    farm, period, exposure, claims, other, level = (column[order] for column in columns)
    frame = pd.DataFrame(
        {
            "policy": farm + 1,
            "year": period,
            "exposure": exposure,
            "first_year": first[farm],
            "tenure": period - first[farm],
            "region": pd.Categorical.from_codes(region[farm], list(REGIONS)),
            "product": pd.Categorical.from_codes(product[farm], list(PRODUCTS)),
            "machines": machines[farm],
            "claims": claims,
            "other_claims": other,
            "all_claims": claims + other,
            "true_level": level,
        }
    )
    return Panel(frame, id="policy", period="year", exposure="exposure", first_period="first_year")


def _draw(rng: np.random.Generator, mean: Floats, family: str, tau: float) -> Ints:
    if family == "poisson":
        return rng.poisson(mean)
    variance = tau / mean if family.endswith("1") else np.full(len(mean), tau)
    effect = rng.gamma(1 / variance, variance) if family.startswith("nb") else rng.wald(1.0, 1 / variance)
    return rng.poisson(mean * effect)
