"""Synthetic books whose claim size moves with the risk, and what `by_level` gains or loses on them.

``python -m tests.plans.sized_books`` prints the table of docs/severity.md.
"""

import warnings

import numpy as np
import pandas as pd

import bmsfit as bf

COUNTS, SIZES = "claims ~ region", "amount ~ use"
MODELS = {
    "BMS": bf.BMS(COUNTS, jump=3, level_min=95, level_max=112),
    "MVNB": bf.MVNB(COUNTS),
}


def sized_book(seed, power, policies=4000, years=6):
    """A policy's mean claim is in proportion to ``risk ** power``, for a gamma risk. `truth` is the mean cost."""
    rng = np.random.default_rng(seed)
    policy, year = np.divmod(np.arange(policies * years), years)
    region, use = (rng.integers(n, size=policies)[policy] for n in (3, 2))
    risk, exposure = rng.gamma(1.5, 1 / 1.5, policies)[policy], rng.choice([0.5, 1.0], len(policy), p=[0.1, 0.9])
    mean, size = exposure * risk * np.array([0.15, 0.2, 0.3])[region], 2000 * 1.4**use * risk**power
    claims = rng.poisson(mean)
    columns = {"policy": policy, "year": 2015 + year, "exposure": exposure, "claims": claims}
    columns |= {"region": np.array(["a", "b", "c"])[region], "use": np.array(["home", "work"])[use]}
    return pd.DataFrame(columns | {"amount": rng.gamma(claims * 1.0, size), "truth": mean * size})


def panel_of(frame):
    return bf.Panel(frame, id="policy", period="year", exposure="exposure")


def held_out_losses(counts, seed, power, policies):
    """The Poisson deviance against the true cost of other policies: with no experience rating, plain, and by level."""
    train, test = panel_of(sized_book(seed, power, policies)), panel_of(sized_book(seed + 1000, power, 4000))
    truth, sizes = test.frame["truth"], bf.SeverityGLM(SIZES)
    models = [bf.PurePremium(bf.CountGLM(COUNTS), sizes)]
    models += [bf.PurePremium(counts, sizes, by_level=by_level) for by_level in (False, True)]
    premiums = [model.fit(train).predict_amount(test) for model in models]
    return np.array([2 * (truth * np.log(truth / own) - truth + own).sum() for own in premiums])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BmsfitWarning)
    for power in (-0.5, 0.0):
        for policies in (1000, 10_000):
            for name, model in MODELS.items():
                flat, plain, by_level = np.array([held_out_losses(model, s, power, policies) for s in range(20)]).T
                change, rating = by_level / plain - 1, plain / flat - 1
                print(
                    f"{power} {policies} {name}: mean {change.mean():+.2%}, worst {change.max():+.2%}, better "
                    f"{(change < 0).sum()}, same {(change == 0).sum()}; plain against none {rating.mean():+.1%}"
                )
