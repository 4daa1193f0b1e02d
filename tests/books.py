"""A synthetic book with large losses, its claim file, and the same book with its contracts split into segments."""

import numpy as np
import pandas as pd

import bmsfit as bf
from bmsfit.panel.contracts.single_claims import SingleClaims

CAP = 10_000
KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}


def book(policies, seed=0, years=5):
    """The contracts in panel order, and one row a claim. One claim in 25 is a large loss."""
    rng, policy = np.random.default_rng(seed), np.repeat(np.arange(policies), years)
    frame = pd.DataFrame({"policy": policy, "year": np.tile(np.arange(2015, 2015 + years), policies)})
    frame["exposure"] = np.where(rng.random(len(frame)) < 0.8, 1.0, 0.5)
    frame["region"] = rng.choice(["east", "north", "west"], policies)[policy]
    frame["size"] = rng.uniform(0.5, 2, len(frame))
    frame["tariff"] = rng.choice([0.8, 1.0, 1.5], policies)[policy]
    frame["in_force"] = rng.integers(97, 104, policies)[policy]
    effect = rng.gamma(2, 0.5, policies)[policy] * np.where(frame["region"] == "north", 1.4, 1)
    frame["claims"] = rng.poisson(0.4 * frame["exposure"] * frame["tariff"] * effect)
    claims = frame.loc[frame.index.repeat(frame["claims"]), ["policy", "year"]]
    level = np.where(rng.random(len(claims)) < 0.04, 11, 7) + rng.normal(0, 0.3, policies)[claims["policy"]]
    claims["amount"] = rng.lognormal(level, 0.8)
    frame["amount"] = claims["amount"].groupby(level=0).sum().reindex(frame.index, fill_value=0.0)
    return frame, claims.reset_index(drop=True)


def panel_of(frame):
    return bf.Panel(frame, **KEYS)


def in_segments(frame, claims, *, dated=False, single=False, seed=0):
    """The whole panel, and that of one to three shuffled rows a contract, among which its claims fall at random.

    Some first segments have no exposure. With `single`, both know their single claims.
    """
    rng = np.random.default_rng(seed)
    frame = frame.drop(columns=["claims", "amount"]).assign(parts=rng.integers(1, 4, len(frame)))
    rows = frame.loc[frame.index.repeat(frame["parts"])]
    rows = rows.assign(part=rows.groupby(level=0).cumcount()).reset_index(drop=True)
    rows["exposure"] *= np.where(rows["parts"] == 3, 0.5 * (rows["part"] > 0), 1 / rows["parts"])
    parts = claims.merge(frame[["policy", "year", "parts"]], how="left")["parts"].to_numpy()
    claims = claims.assign(part=rng.integers(parts == 3, parts))

    def start(table, part):
        return pd.to_datetime({"year": table["year"], "month": 1 + 4 * part, "day": 1})

    def joined(table, keys, roles):
        table = table.assign(start=start(table, table.get("part", 0)))
        row = claims.merge(table[keys].reset_index(), how="left")["index"].to_numpy()
        table["claims"] = np.bincount(row, minlength=len(table))
        table["amount"] = np.bincount(row, claims["amount"], len(table))
        panel = bf.Panel(table, **KEYS | roles)
        if single:
            panel.internal.single_claims["amount"] = SingleClaims.of(row, claims["amount"].to_numpy(), len(table))
        return panel

    roles = {"period": "start", "renewal_months": 12} if dated else {"segments": True}
    shuffled = rows.sample(frac=1, random_state=seed).reset_index(drop=True)
    whole = joined(frame, ["policy", "year"], {"period": "start"} if dated else {})
    return whole, joined(shuffled, ["policy", "year", "part"], roles)
