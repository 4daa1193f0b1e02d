"""A yardstick that nobody could print: boosted trees on each policy's past. It needs LightGBM, of the bench extra."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.models.count_glm import CountGLM
from bmsfit.models.mvnb import MVNB
from bmsfit.panel.contracts.panel import Panel

_LAGS = 4
_STOPPING_SHARE = 0.2  # of the training policies, which decide the number of trees
_SETTINGS = {
    "objective": "poisson",
    "learning_rate": 0.05,
    "num_leaves": 15,
    "min_data_in_leaf": 200,
    "num_threads": 1,
    "deterministic": True,
    "force_row_wise": True,
    "verbose": -1,
}


def held_out_premiums(formula: str, panel: Panel, fold: pd.Series) -> pd.Series:
    """Each contract's expected claims, from models that saw no policy of its `fold`. Unscored contracts have NaN."""
    policy = panel.frame.groupby(list(panel.id), observed=True).ngroup()
    premiums = pd.Series(np.nan, panel.frame.index)
    for label in fold.dropna().unique():
        scored = fold.eq(label).fillna(False).to_numpy(dtype=bool)
        held = policy.isin(policy[scored]).to_numpy()
        premiums[held] = _premiums(formula, panel.select(~held), panel.select(held))
    return premiums.where(fold.notna())


def features(panel: Panel, claims: str, a_priori: pd.Series) -> pd.DataFrame:
    """What is known at the start of each contract. `a_priori` holds its expected claims with no experience rating."""
    frame = panel.frame.sort_values([*panel.id, panel.period])
    years = 1.0 if panel.exposure is None else frame[panel.exposure]
    own = pd.DataFrame({"claims": frame[claims], "years": years, "expected": a_priori[frame.index]})
    by_policy = own.groupby([frame[name] for name in panel.id], observed=True)
    before = by_policy.shift().fillna(0).groupby([frame[name] for name in panel.id], observed=True).cumsum()
    lags = {f"claims_{lag}": by_policy["claims"].shift(lag) for lag in range(1, _LAGS + 1)}
    known = before.add_prefix("past_").assign(tenure=by_policy.cumcount(), rate=own["expected"] / years, **lags)
    return known.loc[panel.frame.index]


def _premiums(formula: str, train: Panel, test: Panel) -> np.ndarray:
    """The trees start from MVNB's credibility premium, and learn a factor on it."""
    import lightgbm

    claims = formula.partition("~")[0].strip()
    glm, credibility = CountGLM(formula).fit(train), MVNB(formula).fit(train)
    known, start = features(train, claims, glm.predict(train)), credibility.predict(train)
    policy = train.frame.groupby(list(train.id), observed=True).ngroup().to_numpy()
    stops = (np.random.default_rng(0).random(train.n_policies) < _STOPPING_SHARE)[policy]
    growing, stopping = (
        lightgbm.Dataset(known[rows], train.frame[claims][rows], init_score=np.log(start[rows]))
        for rows in (~stops & (start > 0), stops & (start > 0))
    )
    trees = lightgbm.train(
        _SETTINGS, growing, 2000, valid_sets=[stopping], callbacks=[lightgbm.early_stopping(50, verbose=False)]
    )
    log_factor = trees.predict(features(test, claims, glm.predict(test)), raw_score=True, num_threads=1)
    return credibility.predict(test).to_numpy() * np.exp(np.asarray(log_factor))
